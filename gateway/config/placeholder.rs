//! Recognises references to variables, which other programs expand and this one does not.
//!
//! Taken as it stands, a placeholder would be a secret that anyone can guess.

/// Whether all of `text` is a placeholder: `${NAME}`, `$(NAME)`, `$NAME` or `%NAME%`.
pub fn is_placeholder(text: &str) -> bool {
    if let Some(inside) = between(text, "${", "}") {
        return is_braced_reference(inside);
    }
    if let Some(name) = between(text, "$(", ")") {
        return is_identifier(name);
    }
    let bare_name = text.strip_prefix('$').or(between(text, "%", "%"));
    bare_name.is_some_and(is_plainly_a_name)
}

/// Whether `text` is a placeholder or has a `${NAME}` in it, as a URL may have for its password.
pub fn has_placeholder(text: &str) -> bool {
    for rest in text.split("${").skip(1) {
        if rest
            .split_once('}')
            .is_some_and(|(inside, _)| is_braced_reference(inside))
        {
            return true;
        }
    }
    is_placeholder(text)
}

/// What is left of `text` without its opening and its closing, if it has both.
fn between<'a>(text: &'a str, opening: &str, closing: &str) -> Option<&'a str> {
    text.strip_prefix(opening)?.strip_suffix(closing)
}

/// Whether this is a name, alone or with a modifier as in `${NAME:-default}`.
fn is_braced_reference(inside: &str) -> bool {
    let name = inside
        .split([':', '-', '?', '.'])
        .next()
        .unwrap_or_default();
    is_identifier(name.trim())
}

/// Whether a shell would take this as the name of a variable.
fn is_identifier(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// Whether this is written like `TOKEN_2` or `admin_token`. A random secret may begin with `$` too.
fn is_plainly_a_name(text: &str) -> bool {
    let is_upper_case = !text.contains(|c: char| c.is_ascii_lowercase());
    let is_snake_case = text.contains('_') && !text.contains(|c: char| c.is_ascii_uppercase());
    is_identifier(text) && (is_upper_case || is_snake_case)
}
