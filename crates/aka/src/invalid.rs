use std::fmt;

/// Why a value was refused. The reason says what was expected and never repeats the value, which
/// may be a key in the wrong place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Invalid {
    field: Option<Box<str>>,
    reason: Box<str>,
}

impl Invalid {
    pub fn new(reason: impl Into<String>) -> Self {
        Self { field: None, reason: reason.into().into() }
    }

    /// Names the field that held the value. An earlier name becomes part of the reason.
    #[must_use]
    pub fn of(self, field: &str) -> Self {
        Self { field: Some(field.into()), reason: self.to_string().into() }
    }

    pub fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }

    pub fn reason(&self) -> &str {
        &self.reason
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.field {
            Some(field) => write!(f, "{field}: {}", self.reason),
            None => f.write_str(&self.reason),
        }
    }
}
