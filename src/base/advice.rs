//! The options that would help, as data that each front end spells in its own way.

use std::fmt;

use serde::Serialize;

/// An option that would mend an error or answer a warning, by its name in a [`Spec`](crate::Spec).
///
/// A message ends with its advice, written as `` `decimal = comma` ``. A front end can have it
/// written otherwise with [`Error::spelled`](crate::Error::spelled).
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Advice {
    /// The option's name, such as `max_terms`.
    pub option: &'static str,
    /// The value to give it, unless the user must choose one.
    pub value: Option<String>,
}

impl Advice {
    /// Advice to set an option to a value of the user's choice.
    pub fn option(option: &'static str) -> Self {
        Advice { option, value: None }
    }

    /// Advice to set an option to this value.
    pub fn value(option: &'static str, value: impl ToString) -> Self {
        Advice { option, value: Some(value.to_string()) }
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.value {
            Some(value) => write!(f, "{} = {value}", self.option),
            None => f.write_str(self.option),
        }
    }
}

/// How a front end writes an option.
pub type Spelling<'a> = &'a dyn Fn(&Advice) -> String;

/// "`a`, `b` or `c`".
fn alternatives(advice: &[Advice], spelling: Spelling) -> String {
    let spelled: Vec<String> = advice.iter().map(|one| format!("`{}`", spelling(one))).collect();
    match &spelled[..] {
        [] => String::new(),
        [only] => only.clone(),
        [others @ .., last] => format!("{} or {last}", others.join(", ")),
    }
}

/// Ends a message with its advice.
pub fn append(message: &mut String, advice: &[Advice]) {
    message.push(' ');
    message.push_str(&alternatives(advice, &Advice::to_string));
}

/// Rewrites the advice at the end of a message. The rest may hold users' text, and is left alone.
pub fn respell(message: &mut String, advice: &[Advice], spelling: Spelling) {
    if let Some(start) = message.strip_suffix(&alternatives(advice, &Advice::to_string)) {
        *message = format!("{start}{}", alternatives(advice, spelling));
    }
}
