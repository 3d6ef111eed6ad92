{
  const query = new URLSearchParams(location.search);
  const then = query.get("returnUrl") || "/";
  if (location.hash && then[0] === "/" && !then.includes("#") && (then + location.hash).length <= Number("MAX_BYTES")) {
    query.set("returnUrl", then + location.hash);
    location.replace(`${location.pathname}?${query}`);
  }
}
