//! The English of what the rules say.

crate::catalogue! { rule:
    // What an input is called, at the start of a message
    a_name = "A name";
    a_display_name = "A display name";
    a_username = "A username";
    an_email = "An email address";
    an_email_or_username = "An email or username";
    a_password = "A password";
    a_machine_id = "A machine ID";
    a_client_id = "A client id";
    a_client_secret = "A client secret";
    a_label = "A label";
    a_type = "A type";
    a_version = "A version";
    a_plan = "A plan";
    a_feature = "A feature";
    the_rate_limit = "The rate limit";
    the_number_of_uses = "The number of uses";
    it = "It";
    named(name) = "`{name}`";

    // What someone typed
    missing(what) = "{what} is required.";
    too_long(what, max) = "{what} can have at most {max} characters.";
    hidden_character(what) = "{what} cannot contain control or invisible characters.";
    bad_email = "Enter an email address such as name@example.com.";
    username_with_at = "A username cannot contain “@”.";
    bad_site_id = "A site ID has up to 64 lower-case letters, digits, hyphens and underscores, and starts with a letter or a digit, as in lisbon-lab.";
    bad_slug = "A slug has up to 64 lower-case letters, digits, hyphens and underscores, and starts with a letter or a digit.";
    password_too_short(least) = "Use a password of at least {least} characters.";
    password_too_long = "A password can have at most 1,024 bytes.";
    password_too_common = "That is one of the most common passwords, which are guessed first. Choose another.";
    bad_code = "Enter the six digits from your authenticator app, or a backup code.";
    bad_totp_code = "Enter the six digits from your authenticator app.";
    bad_backup_code = "A backup code has ten letters and digits, as in 4f7kq-x2m9d.";
    phrase_length = "Enter the three words that the machine shows.";
    out_of_range(what, max) = "{what} must be from 1 to {max}.";
    bad_number = "Enter a whole number, in digits alone.";
    past_expiry = "The expiry must be in the future.";
    bad_role = "The role must be owner, admin or member.";

    // Addresses and parameters
    required(field) = "`{field}` is required.";
    repeated(field) = "`{field}` is given more than once.";
    unknown_repeated = "A parameter is given more than once.";
    parameter_inside(field, name) = "`{field}` has `{name}` inside it. Join parameters with &.";
    bad_redirect_uri(field, uri) = "`{field}` has {uri}, which is not usable as a redirect URI. It must be whole, in ASCII, and https unless it is loopback, with no fragment, wildcard or user name.";
    bad_web_page(field) = "`{field}` must be a whole address, and https unless it is loopback.";
    bad_host(field, host) = "`{field}` has {host}, which is not a host such as app.example.com.";

    // DPoP
    proof_malformed = "The DPoP proof is not a dpop+jwt with a public jwk, an asymmetric algorithm, and jti, htm, htu and iat.";
    proof_signature = "The DPoP proof is not signed by its own key.";
    proof_request(request) = "The DPoP proof is for another request. Its htm and htu must be {request}.";
    proof_token = "The DPoP proof's ath is not the hash of this access token.";
    clock_ahead(seconds) = "This machine's clock is {seconds} seconds ahead of the server's. Set it right.";
    clock_behind(seconds) = "This machine's clock is {seconds} seconds behind the server's. Set it right.";

    // Lengths of time
    a_second = "a second";
    seconds(count) = "{count} seconds";
    minutes(count) = "{count} minutes";
    an_hour = "an hour";
    hours(count) = "{count} hours";
    days(count) = "{count} days";

    // Rate limits
    too_many_sign_ins(wait) = "Too many failed sign-ins. Use a passkey, or try again in {wait}.";
    too_many_codes(wait) = "Too many wrong codes. Try again in {wait}.";
    too_many_phrases(wait) = "Too many wrong phrases have been tried on this server. Ask for a new phrase, or try again in {wait}.";
    too_many_with_key(wait) = "Too many requests with this API key. Try again in {wait}.";
    too_many_for_account(wait) = "Too many requests for this account. Try again in {wait}.";
    too_many_proofs(wait) = "Too many requests with a DPoP proof. Try again in {wait}.";
    too_many_broadcasts(wait) = "Too many broadcasts. Try again in {wait}.";
    too_many_mails(wait) = "No new mail was sent, as too many have been asked for. Use the latest one, or try again in {wait}.";
    too_many_from_address(wait) = "Too many requests from this address. Try again in {wait}.";
}
