addEventListener("submit", (event) => {
  const form = /** @type {HTMLFormElement} */ (event.target);
  if (form.hasAttribute("aria-busy") && !form.matches(".repeatable")) event.preventDefault();
  if (event.defaultPrevented) return;
  for (const element of [form, event.submitter]) element?.setAttribute("aria-busy", "true");
});
addEventListener("pageshow", (event) => {
  if (!event.persisted) return;
  for (const element of document.querySelectorAll("form[aria-busy], form [aria-busy]")) element.removeAttribute("aria-busy");
});
