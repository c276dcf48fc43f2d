//! The value of one count.

use super::superscripts::{is_raised, plain};

fn number(text: &str) -> Option<f64> {
    let text = text.trim();
    // 1.000 is one in London and a thousand in Berlin.
    let is_ambiguous = text.split_once(['.', ',']).is_some_and(|(whole, rest)| rest == "000" && whole != "0");
    match text.strip_prefix("10^") {
        Some(exponent) => format!("1e{}", exponent.trim_matches(['(', ')'])).parse().ok(),
        None => text.replace(',', ".").parse().ok().filter(|_| !is_ambiguous),
    }
}

/// `0.1`, `0,1`, `x0.1`, `1/10`, `/10`, `10^-1`, `10⁻¹`, `1E-1` or `0.1 V`.
pub(super) fn parse(text: &str) -> Option<f64> {
    let text = text.replace('−', "-");
    let text = text.trim_start_matches(['\'', 'x', 'X', '×', '*', ' ']);
    let end = text.find(|c: char| !c.is_ascii_digit() && !" .,/÷^()+-eE".contains(c)).unwrap_or(text.len());
    let (figure, unit) = text.split_at(end);
    if unit.contains(|c: char| c.is_ascii_digit()) || unit.trim_start_matches(is_raised).contains('⁻') {
        return None;
    }
    if unit.starts_with(is_raised) {
        // On any number but 10, and before a bracket, it marks a footnote or is a power that is not worked out.
        let (power, rest) = unit.split_at(unit.find(|c| !is_raised(c)).unwrap_or(unit.len()));
        let is_power = figure == "10" && !rest.starts_with([')', '⁾', ',']);
        return is_power.then(|| parse(&format!("10^{}{rest}", plain(power))))?;
    }
    let scale = match figure.split_once(['/', '÷']) {
        Some(("", divisor)) => 1.0 / number(divisor)?,
        Some((dividend, divisor)) => number(dividend)? / number(divisor)?,
        None => number(figure)?,
    };
    scale.is_normal().then_some(scale)
}

/// The `mV` of `100 mV/digit`.
pub(super) fn unit(text: &str) -> Option<&str> {
    text.rsplit(|c: char| c.is_ascii_digit())
        .next()?
        .trim_start_matches(is_raised)
        .split('/')
        .next()
        .map(str::trim)
        .filter(|unit| !unit.is_empty())
}

/// A small whole number, which may be a power of ten.
pub(super) fn exponent(text: &str) -> Option<i8> {
    text.replace('−', "-").trim_start_matches('\'').parse().ok().filter(|exponent| (-9..=9).contains(exponent))
}

/// `2` or `FIX2`.
pub(super) fn of_decimals(text: &str) -> Option<f64> {
    let text = text.trim_start_matches("FIX");
    format!("1e-{}", text.parse::<u8>().ok().filter(|places| *places < 10)?).parse().ok()
}
