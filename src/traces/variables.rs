//! Reads OpenTelemetry's standard environment variables, whose names start with `OTEL_`.
//!
//! As OpenTelemetry's specification asks, an empty variable counts as not set, and a value that
//! cannot be used is ignored with a warning.

use std::collections::BTreeMap;
use std::ffi::OsString;

/// One variable that is set.
pub struct Variable {
    pub name: String,
    pub value: String,
}

/// The variables that have not been taken yet, and the warnings so far.
pub struct Variables {
    unread: BTreeMap<String, String>,
    warnings: Vec<String>,
}

impl Variables {
    pub fn new(environment: impl IntoIterator<Item = (OsString, OsString)>) -> Self {
        let text = |text: OsString| text.to_string_lossy().trim().to_owned();
        let all = environment.into_iter().map(|(name, value)| (text(name), text(value)));
        let unread = all.filter(|(name, value)| name.starts_with("OTEL_") && !value.is_empty());
        Self { unread: unread.collect(), warnings: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.unread.is_empty()
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub fn take(&mut self, name: &str) -> Option<Variable> {
        self.unread.remove_entry(name).map(|(name, value)| Variable { name, value })
    }

    /// Takes an exporter's setting. Its form for traces has priority over its general form.
    pub fn take_otlp(&mut self, setting: &str) -> Option<Variable> {
        let general = self.take(&format!("OTEL_EXPORTER_OTLP_{setting}"));
        self.take(&format!("OTEL_EXPORTER_OTLP_TRACES_{setting}")).or(general)
    }

    /// Warns that a variable has no effect. The warning has no value in it, since that may be a
    /// secret.
    pub fn ignore(&mut self, name: &str, why: &str) {
        self.warnings.push(format!("{name} is ignored: {why}"));
    }

    /// Passes the value, in lower case, to `parse`. If that refuses it, warns with `advice`.
    pub fn parse<T>(
        &mut self,
        variable: Option<Variable>,
        advice: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        let Variable { name, value } = variable?;
        let parsed = parse(&value.to_ascii_lowercase());
        if parsed.is_none() {
            self.ignore(&format!("{name}={value:?}"), advice);
        }
        parsed
    }

    /// Takes the variable with this name, and [parses](Self::parse) it.
    pub fn read<T>(
        &mut self,
        name: &str,
        advice: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        let variable = self.take(name);
        self.parse(variable, advice, parse)
    }

    /// Splits a list such as `a=1,b=two%20words`, and passes each name and decoded value to `make`.
    /// An entry that cannot be used is left out, with a warning that gives only its position.
    pub fn pairs<T>(
        &mut self,
        variable: Option<Variable>,
        make: impl Fn(&str, String) -> Option<T>,
    ) -> Vec<T> {
        let Some(Variable { name, value }) = variable else { return Vec::new() };
        let mut pairs = Vec::new();
        for (number, entry) in (1..).zip(value.split(',')) {
            let pair = entry.split_once('=').filter(|(key, _)| !key.trim().is_empty());
            match pair.and_then(|(key, value)| make(key.trim(), percent_decode(value.trim())?)) {
                Some(pair) => pairs.push(pair),
                None if entry.trim().is_empty() => {}
                None => self.ignore(&format!("entry {number} of {name}"), "write name=value"),
            }
        }
        pairs
    }

    /// Warns of every variable that has not been taken. One that switches something off with `none`
    /// needs no warning, because modrack does not do that thing anyway.
    pub fn ignore_the_rest(&mut self) {
        for (name, value) in std::mem::take(&mut self.unread) {
            if !value.eq_ignore_ascii_case("none") {
                self.ignore(&name, "modrack does not support this variable");
            }
        }
    }
}

/// Replaces each `%` and two hexadecimal digits with that byte. Any other `%` stays.
fn percent_decode(text: &str) -> Option<String> {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next()?);
    for part in parts {
        let digits = part.get(..2).filter(|digits| digits.bytes().all(|c| c.is_ascii_hexdigit()));
        bytes.push(digits.map_or(Ok(b'%'), |digits| u8::from_str_radix(digits, 16)).ok()?);
        bytes.extend(part[digits.map_or(0, str::len)..].bytes());
    }
    String::from_utf8(bytes).ok()
}
