import type { Page } from "@playwright/test";
import Provider from "oidc-provider";
import type { Doorward } from "../support/doorward";
import { CREDENTIALS, GitHub, IdTokenIssuer } from "../support/providers";
import { arriveAt, expect, inspect, press, signIn, submit, test } from "../support/test";

const INVITATION_ONLY = "Accounts here are by invitation";
const NOT_CONFIRMED = "The provider did not confirm the sign-in";

async function offer(doorward: Doorward, name: string, config: object): Promise<void> {
  await doorward.call("PUT", `/api/v1/providers/${name}`, config, await doorward.addOwnerAndSites());
  await doorward.addUser("ana", "member");
}

/** Signs in from a clean browser, and expects to be ana or to be told why not. */
async function tryWith(page: Page, label: string, refusal?: string): Promise<void> {
  await page.context().clearCookies();
  await page.goto("/account");
  await press(page, `Continue with ${label}`);
  await expect(page.getByRole("main")).toContainText(refusal ?? "ana@example.com");
}

test("an account at oidc-provider is linked, signs in, and is unlinked", async ({ page, doorward, application }) => {
  const upstream = new Provider(application.url, {
    clients: [{ ...CREDENTIALS, redirect_uris: [`${doorward.url}/auth/campus/callback`] }],
    claims: { openid: ["sub"], email: ["email"], profile: ["name"] },
    pkce: { required: () => true },
    features: { devInteractions: { enabled: false } },
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId, email: "a.silva@campus.example" }) }),
  });
  application.handler = (request, response) => {
    if (!request.url?.startsWith("/interaction/")) return void upstream.callback()(request, response);
    const grant = new upstream.Grant({ accountId: "s-17", clientId: CREDENTIALS.client_id });
    grant.addOIDCScope("openid email profile");
    void grant.save().then((grantId) => upstream.interactionFinished(request, response, { login: { accountId: "s-17" }, consent: { grantId } }));
  };
  await offer(doorward, "campus", { ...CREDENTIALS, issuer: application.url, label: "Campus ID" });

  await tryWith(page, "Campus ID", INVITATION_ONLY);
  await signIn(page, "ana", "/account");
  await press(page, "Link Campus ID");
  await inspect(page, "link-provider");
  await press(page, "Continue");
  await expect(page.getByText("a.silva@campus.example")).toBeVisible();
  await inspect(page, "account-linked");
  await tryWith(page, "Campus ID");
  await press(page, "Unlink Campus ID");
  await expect(page.getByRole("status")).toHaveText("That account is unlinked.");
  await tryWith(page, "Campus ID", INVITATION_ONLY);
});

test("GitHub is asked for a private email, page by page", async ({ page, doorward, application }) => {
  const github = new GitHub(application);
  await offer(doorward, "github", github.config);
  await page.goto("/login");
  await inspect(page, "login-providers");

  github.emails = [{ email: "ana@example.com", primary: true, verified: false }];
  await tryWith(page, "GitHub", INVITATION_ONLY);
  const others = Array.from({ length: 120 }, (_, index) => ({ email: `old${index}@example.com`, primary: false, verified: true }));
  github.emails = [...others, { email: "Ana@Example.com", primary: true, verified: true }];
  await tryWith(page, "GitHub");
  github.sendsIssuer = false;
  await tryWith(page, "GitHub");
  github.isForgetful = true;
  await tryWith(page, "GitHub", NOT_CONFIRMED);
  github.denial = "access_denied";
  await tryWith(page, "GitHub", "The sign-in was cancelled at the provider");
  await inspect(page, "provider-cancelled");
});

test("without its emails, GitHub still signs in those who are linked", async ({ page, context, doorward, application }) => {
  const github = new GitHub(application);
  await offer(doorward, "github", github.config);
  const [noPermission, tooMany] = [{ message: "Resource not accessible by integration" }, { message: "API rate limit exceeded for user ID 583231." }];

  github.emailsError = [403, noPermission];
  await tryWith(page, "GitHub", INVITATION_ONLY);
  github.emailsError = [403, tooMany];
  // Not the usual page, which fails a test on any 5xx.
  await tryWith(await context.newPage(), "GitHub", "The provider is not answering as it should");

  await signIn(page, "ana", "/account");
  await press(page, "Link GitHub");
  await press(page, "Continue");
  await expect(page.getByText("ana-at-github")).toBeVisible();
  await tryWith(page, "GitHub");
  github.emailsError = [403, noPermission];
  await tryWith(page, "GitHub");
});

test("someone who cancels at a provider and tries again ends where they were going", async ({ page, doorward, application }) => {
  const github = new GitHub(application);
  await offer(doorward, "github", github.config);
  [github.emails, github.denial] = [[{ email: "ana@example.com", primary: true, verified: true }], "access_denied"];
  await page.goto(`/login?returnUrl=${encodeURIComponent("/account/sessions?a=b#devices")}`);
  await press(page, "Continue with GitHub");
  await press(page, "Go to sign-in");
  github.denial = undefined;
  await press(page, "Continue with GitHub");
  await expect(page).toHaveURL("/account/sessions?a=b#devices");
});

test("an owner cannot add a provider twice, and giving it another issuer shows its links as dead", async ({ page, doorward, application }) => {
  await offer(doorward, "github", new GitHub(application).config);
  await signIn(page, "owner", "/account");
  await press(page, "Link GitHub");
  await press(page, "Continue");
  await expect(page.getByText("ana-at-github")).toBeVisible();

  await page.goto("/admin/settings");
  await press(page, "Add a provider");
  await submit(page, { Name: "github", "Client ID": "other", "Client secret": "secret" }, "Save provider");
  await expect(page.getByRole("alert")).toContainText("already exists");
  await inspect(page, "provider-taken");

  await page.goto("/admin/settings");
  await press(page, "Edit GitHub");
  await inspect(page, "provider-edit");
  await submit(page, { "Client secret": "secret", Issuer: "not an address" }, "Save provider");
  await submit(page, { "Client secret": "secret", Issuer: `${application.url}/moved` }, "Save provider");
  await expect(page.getByRole("status")).toContainText("The provider is saved");
  await page.goto("/account");
  await expect(page.getByText("ana-at-github can no longer sign you in.")).toBeVisible();
  await inspect(page, "account-dead-link");
});

test("Google vouches only for its own and its customers' addresses", async ({ page, doorward, application }) => {
  const google = new IdTokenIssuer(application);
  await offer(doorward, "google", google.config);
  const ana = { sub: "10769150350006150715", email: "ana@example.com", email_verified: true };

  google.claims = ana;
  await tryWith(page, "Google", INVITATION_ONLY);
  google.claims = { ...ana, hd: "example.com" };
  await tryWith(page, "Google");
  google.claims = { sub: ana.sub, iss: application.url.replace("http://", "") };
  await tryWith(page, "Google");
  google.claims = { ...ana, aud: "another-client" };
  await tryWith(page, "Google", NOT_CONFIRMED);
  [google.claims, google.isForgetful] = [ana, true];
  await tryWith(page, "Google", NOT_CONFIRMED);
});

test("Microsoft's issuer is filled from the tenant, and its email counts only with xms_edov", async ({ page, doorward, application }) => {
  const microsoft = new IdTokenIssuer(application, "/common/v2.0", "/{tenantid}/v2.0");
  await offer(doorward, "microsoft", microsoft.config);
  const inTenant = (tid: string) => ({ sub: "AAAAAAAAkzqFVrSaSaFHy782bbtaQ", tid, iss: `${application.url}/${tid}/v2.0` });

  for (const unproven of [{}, { email: "ana@example.com" }]) {
    microsoft.claims = { ...inTenant("one"), ...unproven };
    await tryWith(page, "Microsoft", INVITATION_ONLY);
  }
  microsoft.claims = { ...inTenant("one"), email: "ana@example.com", xms_edov: true };
  await tryWith(page, "Microsoft");
  microsoft.claims = inTenant("two");
  await tryWith(page, "Microsoft", INVITATION_ONLY);
  microsoft.claims = { ...inTenant("one"), tid: "two" };
  await tryWith(page, "Microsoft", NOT_CONFIRMED);
  microsoft.denial = "consent_required";
  await tryWith(page, "Microsoft", NOT_CONFIRMED);
});

test("a provider that never answers, or is down, gets a friendly page", async ({ context, doorward, application }) => {
  await offer(doorward, "google", { ...CREDENTIALS, issuer: application.url });
  application.handler = () => {};
  // Not the usual page, which fails a test on any 5xx.
  const page = await context.newPage();
  for (const goDown of [() => Promise.resolve(), () => application.stop()]) {
    await goDown();
    expect((await page.goto("/auth/google"))?.status()).toBe(502);
    await arriveAt(page, "Temporarily unavailable");
    await expect(page.getByRole("link", { name: "Go to sign-in" })).toBeVisible();
  }
});
