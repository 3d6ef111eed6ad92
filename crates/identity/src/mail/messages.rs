//! The English of every mail. `instance` is the name of this server.

rules::catalogue! { mail:
    subject(instance, heading) = "{instance}: {heading}";
    copy_address = "Or copy this address into your browser:";
    sign_in_button = "Sign in";

    // Links
    link_closing(lifetime) = "The link works once, within {lifetime}. If you did not ask for this, you can ignore it.";
    link_joins(opening, org) = "{opening} Using the link makes you a member of {org}.";
    verify_heading = "Verify your email";
    verify_opening(instance) = "Confirm that this address is yours to finish your {instance} account.";
    verify_button = "Verify email";
    change_email_heading = "Confirm your new email";
    change_email_opening(instance) = "Confirm that your {instance} account should use this address.";
    change_email_button = "Confirm address";
    reset_heading = "Reset your password";
    reset_opening(instance) = "Choose a new password for your {instance} account.";
    reset_button = "Reset password";
    magic_link_heading = "Your sign-in link";
    magic_link_opening(instance) = "Use this link to sign in to {instance}.";
    invitation_heading = "You are invited";
    invitation_opening(instance) = "You have been given an account at {instance}. Choose how you will sign in.";
    invitation_to_org(instance, org) = "You have been given an account at {instance}, in {org}. Choose how you will sign in.";
    invitation_button = "Accept invitation";
    join_opening(org, instance) = "{org} at {instance} invites you to join it.";
    join_unnamed(instance) = "An organization at {instance} invites you to join it.";
    join_button = "See invitation";

    // Other mails
    registered_heading = "You already have an account";
    registered_opening(instance) = "Someone entered this address at {instance}, where it already has an account. Nothing has changed.";
    registered_closing = "If it was you and you have forgotten your password, you can reset it there. If not, you can ignore this.";
    test_heading = "Mail is working";
    test_opening(instance) = "This is the test mail that was asked for at {instance}.";
    test_button = "Open the admin area";
    test_closing = "If it came to your spam folder, check the sender's SPF and DKIM records.";
    code_heading = "Your sign-in code";
    code_opening(instance) = "This sign-in to {instance} looks unusual. Enter this code to finish it.";
    code_closing = "If you are not signing in, someone else knows your password. Change it now, and give this code to nobody.";

    // Security notifications
    when = "When";
    device = "Device";
    address = "Address";
    review_button = "Review your account";
    review_closing = "If this was not you, review your account now, and tell whoever runs this server.";
    passkey_heading = "A passkey was added";
    passkey_opening(instance) = "A new passkey can now sign in to your {instance} account.";
    provider_heading = "A provider was linked";
    provider_opening(instance) = "An account at another provider can now sign in to your {instance} account.";
    password_heading = "Your password was changed";
    password_opening(instance) = "Your {instance} account has a new password.";
    email_heading = "Your email was changed";
    email_opening(instance, email) = "Your {instance} account now uses {email}.";
    totp_heading = "Your authenticator app was turned off";
    totp_opening(instance) = "Signing in to your {instance} account no longer takes a code from it.";
    locked_heading = "Your account is locked for a while";
    locked_opening(instance) = "There have been too many wrong passwords for your {instance} account. A passkey, a sign-in link or a browser that you have used before still gets you in.";
}
