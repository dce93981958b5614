//! How a formula spells the name of a column.

pub fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || c == '.' || c == '_'
}

pub fn starts_number(text: &str) -> bool {
    text.strip_prefix('.').unwrap_or(text).starts_with(|c: char| c.is_ascii_digit())
}

/// A column's name as a formula must have it.
pub fn backticked(name: &str) -> String {
    if name.chars().all(is_name_char)
        && !starts_number(name)
        && !matches!(name, "" | "." | "TRUE" | "FALSE")
    {
        name.to_owned()
    } else {
        format!("`{}`", name.replace('\\', "\\\\").replace('`', "\\`"))
    }
}
