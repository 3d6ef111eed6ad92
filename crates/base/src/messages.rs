//! The English of faults and of malformed requests. An argument named `field` becomes the response's `field`.

rules::catalogue! { error:
    // Faults
    unavailable = "The server cannot answer right now. Try again in a moment.";
    internal_error = "Something went wrong on the server. Its log has the details.";
    mail_not_sent(why) = "The mail was not sent: {why}.";
    not_ready(trouble) = "The server is not ready: {trouble}.";
    database_gone = "the data folder or the database's file has been deleted or replaced";
    database_full = "the database's disk is full";
    database_damaged = "the database is damaged or cut short";
    database_unwritable = "the database cannot be written to";
    database_silent = "the database does not answer";

    // Requests
    bad_date = "A date must look like 2027-03-01.";
    not_json(field) = "`{field}` is not JSON.";
    access_changed_meanwhile = "Someone else has changed who gets in. With your change too, every member would. Check it, and save again.";
    form_incomplete = "The form arrived incomplete. Reload the page and try again.";
    one_revocation_target = "Send exactly one of `tokenId`, `machineId` and `all: true`.";
    not_boolean(field) = "`{field}` must be true or false.";
    body_not_object = "The body must be a JSON object.";
    password_or_passkey = "Send `password`, or `challenge_id` and `credential`.";
    not_a_websocket = "This address takes a WebSocket. A proxy must pass on the Upgrade and Connection headers.";
    bad_page_limit(field) = "`{field}` must be from 1 to 1000.";
    bad_thresholds(field) = "`{field}` is at most `block_threshold`, and both are from 0 to 1000.";
    issuer_required(field) = "`{field}` is required of an OpenID provider.";
    too_many_providers = "There can be at most 20 providers.";
    nothing_to_verify = "This account has no email that needs verifying.";
    no_email = "Add an email to your account first.";
    bad_membership_role = "A membership's `role` is admin or member. Being an owner belongs to the user.";
    only_for_recovery(field) = "`{field}` is only for recovering an account.";
    return_address_too_long = "That address is too long to come back to. Open the application's first page.";
    too_long = "The request is too long.";
    none_and_more(field) = "`{field}` cannot be none and something else.";
    not_seconds(field) = "`{field}` must be a number of seconds.";
    not_an_id_token(field) = "`{field}` is not an ID token.";
    bad_response_mode(field) = "`{field}` must be query.";
    bad_pkce = "PKCE takes a `code_challenge` of 43 characters and `code_challenge_method` S256. A public client must use it.";
    client_credentials_twice = "The client's credentials are in the header, and others in the body.";
    not_of_client(field) = "`{field}` and `service` must be those of `client_id`.";
    cli_with_proof = "doorward-cli's tokens cannot be bound to a key. Send no DPoP proof.";
    service_type_fixed(field) = "`{field}` cannot be changed. Add another service.";
    nul_character = "Text cannot contain the NUL character.";
    bad_logo(field) = "`{field}` must be a PNG, JPEG, WebP or SVG image of up to 24 KiB, as a base 64 data: URL.";
    bad_color(field) = "`{field}` must look like #0d6b5e, and be dark enough for white text.";
    lists_too_long = "A service's lists have at most 100 entries each.";
    public_client_credentials = "A public client has no secret, and so cannot use client_credentials.";
    narrows_open_service(field) = "`{field}` and `sites` narrow a service that is open to members, and not one that is open to anyone.";
    not_http(field) = "`{field}` must be an http or https address.";
    body_incomplete = "The request's body did not arrive whole. Send it again.";
    address_not_text = "The request's address is not valid text.";
    body_not_json(error) = "The body is not valid JSON: {error}.";
    not_a_credential(field, error) = "`{field}` is not a WebAuthn credential in JSON: {error}.";
    provider_name_reserved(name) = "A provider cannot be named {name}, which is another route.";
    not_integer(field) = "`{field}` must be a whole number.";
    not_unsigned(field) = "`{field}` must be a whole number, 0 or more.";
    not_as_expected(field, expected) = "`{field}` must be {expected}.";
    not_valid(field, error) = "`{field}` is not valid: {error}.";

    // Why the address of a mail server or a sender is not valid
    bad_smtp_url = "it must look like smtp://user:password@host:587 or smtps://user:password@host:465, with any special characters of the password percent-encoded";
    bad_smtp_oauth_url = "for OAuth it must look like smtp://mailbox:client-secret@smtp.office365.com:587?tenant=TENANT&client_id=ID";
    bad_smtp_tls = "its `tls` must be required or none";
    bad_smtp_token_url = "its `token_url` must be https, unless it is loopback";
    bad_sender = "it must look like id@example.com or Example <id@example.com>";
    no_smtp_host = "it has no host";

    // Files
    unknown_encoding(label) = "{label} is not an encoding such as windows-1252.";
    not_text(line, encoding) = "Line {line} is not {encoding} text. Save the file as UTF-8.";
    file_is_archive = "The file is a workbook or an archive. Save it as CSV, or unpack it.";
    file_is_gzip = "The file is compressed with gzip. Unpack it first.";
    file_is_utf32 = "The file is in UTF-32. Save it as UTF-8.";
    file_not_json(error) = "The file is not valid JSON: {error}.";
    file_not_yaml(why) = "The file is not valid YAML: {why}.";
    yaml_alias(line) = "line {line} has an alias; write its value out";
    yaml_too_deep(line) = "line {line} is nested too deeply";
    yaml_without_users = "`users` does not map names to users";
    column_twice(line, name) = "Line {line} has the column {name} twice. Remove one.";
    lacks(field, name) = "`{field}` has no {name}.";
    declared_twice(kind, id) = "The {kind} {id} is declared twice.";
    unknown_field(field, known) = "`{field}` is not one of {known}.";
    text_required(field) = "`{field}` is required, as text.";
    on_line(line, message) = "line {line}: {message}";
    file_incomplete = "The file did not arrive whole. Send it again.";
    file_empty = "The file is empty.";
    file_unrecognized = "No header row names an email or a username column, and the file is not JSON, htpasswd or Authelia's YAML.";
    file_without_users = "The file has no users.";
}
