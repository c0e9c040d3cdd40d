//! JSON values as people read them. One that is missing, as from an older switch, is a dash.

use serde_json::Value;

pub(crate) fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::Bool(truth) => if *truth { "yes" } else { "no" }.to_owned(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

/// Seconds, in the largest units that suit them.
pub(crate) fn time(seconds: &Value) -> String {
    let Some(seconds) = seconds.as_f64() else {
        return text(seconds);
    };
    match seconds as u64 {
        0 if seconds > 0.0 => format!("{}ms", (seconds * 1e5).round() / 100.0),
        0..10 => format!("{}s", (seconds * 100.0).round() / 100.0),
        whole @ 10..60 => format!("{whole}s"),
        whole @ 60..3600 => format!("{}m{:02}s", whole / 60, whole % 60),
        whole @ 3600..86_400 => format!("{}h{:02}m", whole / 3600, whole / 60 % 60),
        whole => format!("{}d{:02}h", whole / 86_400, whole / 3600 % 24),
    }
}

/// How much of the buffers or of the table is taken.
pub(crate) fn in_use(store: &Value) -> String {
    format!("{} of {}", text(&store["in_use"]), text(&store["capacity"]))
}

/// An object's fields, or none.
pub(crate) fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// A list's items, or none.
pub(crate) fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_take_the_units_that_suit_them() {
        let shown =
            [0.0, 0.00025, 0.0033, 1.5, 59.9, 61.0, 3720.0, 90_000.0].map(|s| time(&s.into()));
        assert_eq!(
            shown,
            [
                "0s", "0.25ms", "3.3ms", "1.5s", "59s", "1m01s", "1h02m", "1d01h"
            ]
        );
        assert_eq!(time(&Value::Null), "-");
    }
}
