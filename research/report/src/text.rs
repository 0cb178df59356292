//! Numbers and names, made fit to show.

/// A count with its thousands apart: `2,351,815`.
pub fn count(value: u64) -> String {
    let digits = value.to_string();
    let mut grouped = String::new();
    for (place, digit) in digits.chars().enumerate() {
        if place > 0 && (digits.len() - place).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// A measurement to about three figures: `0.0412`, `2.5`, `38.4`, `1,204`.
pub fn number(value: f64) -> String {
    if !value.is_finite() {
        return "-".to_owned();
    }
    if value < 0.0 {
        return format!("-{}", number(-value));
    }
    if value >= 100.0 || value == 0.0 {
        return count(value.round() as u64);
    }
    let decimals = (2.0 - value.log10().floor()).min(9.0) as usize;
    format!("{value:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// A share of 1 as a percentage: `0.31%`.
pub fn percent(share: f64) -> String {
    format!("{}%", number(share * 100.0))
}

/// `text` with control characters and changes of direction spelled out, so that a name can
/// neither steer a terminal nor reorder the text around it.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let hidden = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || hidden || matches!(character, '\u{fffe}' | '\u{ffff}') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// `text` as the content of an HTML or SVG element, or of a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(printable(text), |text, (markup, entity)| text.replace(*markup, entity))
}

/// `text`, cut to `limit` characters.
pub(crate) fn shorten(text: &str, limit: usize) -> String {
    if text.chars().count() <= limit {
        return text.to_owned();
    }
    text.chars().take(limit - 1).chain(['…']).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_about_three_figures() {
        let shown = [0.0, 0.04123, 2.0, 2.5, 10.0, 38.44, 99.99, 1204.4, -3.0].map(number);
        assert_eq!(shown, ["0", "0.0412", "2", "2.5", "10", "38.4", "100", "1,204", "-3"]);
        assert_eq!(count(2_351_815), "2,351,815");
        assert_eq!(percent(0.0031), "0.31%");
    }

    #[test]
    fn markup_and_controls_become_text() {
        assert_eq!(escape("<a href='x'>&\u{1b}"), "&lt;a href=&#39;x&#39;&gt;&amp;\\u{1b}");
        assert_eq!(printable("São\u{202e}\n"), "São\\u{202e}\\n");
    }
}
