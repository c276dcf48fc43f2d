//! Numbers and text that span registers.

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::{self, Deserializer, Visitor};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    #[default]
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
    /// Two characters a register, padded with zeros.
    Text,
    /// The same, after a register that holds the number of characters.
    CountedText,
}

/// Where the bytes of a value go. A is the most significant, and a 64-bit value follows the same scheme.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
// schemars leaves out aliases.
#[schemars(extend("enum" = ["ABCD", "CDAB", "BADC", "DCBA", "AB", "BA", "ABCDEFGH", "GHEFCDAB", "BADCFEHG", "HGFEDCBA"]))]
pub enum Order {
    #[default]
    #[serde(alias = "AB", alias = "ABCDEFGH")]
    Abcd,
    #[serde(alias = "GHEFCDAB")]
    Cdab,
    #[serde(alias = "BA", alias = "BADCFEHG")]
    Badc,
    #[serde(alias = "HGFEDCBA")]
    Dcba,
}

/// A value as a person writes it.
#[derive(Debug, Clone, PartialEq)]
pub enum Scalar {
    Integer(i128),
    Real(f64),
    Text(String),
}

impl Scalar {
    pub(crate) fn real(&self) -> Option<f64> {
        match self {
            Self::Integer(number) => Some(*number as f64),
            Self::Real(number) => Some(*number),
            Self::Text(_) => None,
        }
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => write!(f, "{number}"),
            // A value that came from 32 bits shows with the digits that it has.
            Self::Real(number) if f64::from(*number as f32) == *number => write!(f, "{}", *number as f32),
            Self::Real(number) => write!(f, "{number}"),
            Self::Text(text) => write!(f, "{text:?}"),
        }
    }
}

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NumberOrText;

        impl Visitor<'_> for NumberOrText {
            type Value = Scalar;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number or a string")
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Scalar, E> {
                Ok(Scalar::Integer(number.into()))
            }

            fn visit_u64<E: de::Error>(self, number: u64) -> Result<Scalar, E> {
                Ok(Scalar::Integer(number.into()))
            }

            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Scalar, E> {
                Ok(Scalar::Real(number))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Scalar, E> {
                Ok(Scalar::Text(text.to_owned()))
            }
        }

        deserializer.deserialize_any(NumberOrText)
    }
}

/// How one value lies in registers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Encoding {
    kind: Kind,
    order: Order,
    /// The value of one count.
    scale: Option<f64>,
    registers: u16,
}

impl Encoding {
    /// `length` is the number of registers of a text.
    pub(crate) fn new(kind: Kind, order: Order, scale: Option<f64>, length: Option<u16>) -> Result<Self, &'static str> {
        let registers = match (kind, length) {
            (Kind::Text | Kind::CountedText, Some(length @ 1..=125)) => length,
            (Kind::Text | Kind::CountedText, _) => return Err("a text needs `length`, from 1 to 125 registers"),
            (_, Some(_)) => return Err("only a text has a `length`"),
            (Kind::U16 | Kind::I16, None) => 1,
            (Kind::U32 | Kind::I32 | Kind::F32, None) => 2,
            (Kind::U64 | Kind::I64 | Kind::F64, None) => 4,
        };
        if scale.is_some_and(|scale| !scale.is_normal()) {
            return Err("`scale` must be a finite number other than 0");
        }
        if scale.is_some() && length.is_some() {
            return Err("a text has no `scale`");
        }
        Ok(Self { kind, order, scale, registers })
    }

    pub fn registers(&self) -> u16 {
        self.registers
    }

    /// The encoding of a bit, which no order applies to. `None` if this one has a type or a scale.
    pub(crate) fn as_bit(self) -> Option<Self> {
        (self.kind == Kind::U16 && self.scale.is_none()).then_some(Self { order: Order::Abcd, ..self })
    }

    pub(crate) fn is_text(&self) -> bool {
        matches!(self.kind, Kind::Text | Kind::CountedText)
    }

    /// Turns big-endian bytes into wire order, and back again.
    fn reorder(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        let words = bytes.as_chunks_mut::<2>().0;
        if matches!(self.order, Order::Cdab | Order::Dcba) && !self.is_text() {
            words.reverse();
        }
        if matches!(self.order, Order::Badc | Order::Dcba) {
            words.iter_mut().for_each(|word| word.reverse());
        }
        bytes
    }

    /// The bytes of `value` in wire order, or `None` if it does not fit the type.
    pub fn encode(&self, value: &Scalar) -> Option<Vec<u8>> {
        let size = 2 * usize::from(self.registers);
        let unscaled = || value.real().map(|real| real / self.scale.unwrap_or(1.0));
        let bytes = match (self.kind, value) {
            (Kind::Text | Kind::CountedText, Scalar::Text(text)) => {
                let count = (self.kind == Kind::CountedText).then_some((text.len() as u16).to_be_bytes());
                let mut bytes: Vec<u8> = count.into_iter().flatten().chain(text.bytes()).collect();
                bytes.extend(vec![0; size.checked_sub(bytes.len())?]);
                bytes
            }
            (Kind::Text | Kind::CountedText, _) => return None,
            (Kind::F32, _) => {
                let real = unscaled().filter(|real| (*real as f32).is_finite() == real.is_finite())?;
                (real as f32).to_be_bytes().to_vec()
            }
            (Kind::F64, _) => unscaled()?.to_be_bytes().to_vec(),
            (kind, _) => {
                let count = match (value, self.scale) {
                    (Scalar::Integer(count), None) => *count,
                    (_, None) => unscaled().filter(|real| real.fract() == 0.0)? as i128,
                    _ => unscaled().filter(|real| real.is_finite())?.round() as i128,
                };
                let span = 1i128 << (8 * size);
                let least = if matches!(kind, Kind::I16 | Kind::I32 | Kind::I64) { -span / 2 } else { 0 };
                (least..least + span).contains(&count).then(|| count.to_be_bytes()[16 - size..].to_vec())?
            }
        };
        Some(self.reorder(bytes))
    }

    /// The value in `data`, or `None` if that has another length.
    pub fn decode(&self, data: &[u8]) -> Option<Scalar> {
        let bytes = self.reorder((data.len() == 2 * usize::from(self.registers)).then(|| data.to_vec())?);
        let bits = bytes.iter().fold(0u64, |bits, byte| bits << 8 | u64::from(*byte));
        let text = |bytes: &[u8]| Scalar::Text(String::from_utf8_lossy(bytes).trim_end_matches('\0').to_owned());
        let value = match self.kind {
            Kind::Text => text(&bytes),
            Kind::CountedText => text(&bytes[2..bytes.len().min(2 + usize::from(mbspec_wire::word_at(&bytes, 0)?))]),
            Kind::U16 | Kind::U32 | Kind::U64 => Scalar::Integer(bits.into()),
            Kind::I16 => Scalar::Integer((bits as i16).into()),
            Kind::I32 => Scalar::Integer((bits as i32).into()),
            Kind::I64 => Scalar::Integer((bits as i64).into()),
            Kind::F32 => Scalar::Real(f32::from_bits(bits as u32).into()),
            Kind::F64 => Scalar::Real(f64::from_bits(bits)),
        };
        Some(self.scale.zip(value.real()).map_or(value, |(scale, real)| Scalar::Real(real * scale)))
    }

    /// Whether `data` holds `wanted`: as nearly as the type can, or within `tolerance`.
    pub fn holds(&self, data: &[u8], wanted: &Scalar, tolerance: f64) -> bool {
        let Some(found) = self.decode(data) else { return false };
        let is_near =
            found.real().zip(wanted.real()).is_some_and(|(a, b)| tolerance > 0.0 && (a - b).abs() <= tolerance);
        is_near || found == *wanted || self.encode(wanted).is_some_and(|bytes| bytes == data)
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    // Camille Bauer, Modbus-Grundlagen, 1.3 and 1.7; TR600 interface description, 5.2; the rest from Python's struct.
    #[rstest]
    #[case(Kind::F32, Order::Cdab, Scalar::Real(70.9), &[0xCC, 0xCD, 0x42, 0x8D])]
    #[case(Kind::U32, Order::Cdab, Scalar::Integer(16_908_298), &[0x00, 0x0A, 0x01, 0x02])]
    #[case(Kind::I16, Order::Abcd, Scalar::Integer(-5), &[0xFF, 0xFB])]
    #[case(Kind::I32, Order::Badc, Scalar::Integer(-2), &[0xFF, 0xFF, 0xFE, 0xFF])]
    #[case(Kind::U64, Order::Cdab, Scalar::Integer(0x1122_3344_5566_7788), &[0x77, 0x88, 0x55, 0x66, 0x33, 0x44, 0x11, 0x22])]
    #[case(Kind::F64, Order::Dcba, Scalar::Real(1.5), &[0, 0, 0, 0, 0, 0, 0xF8, 0x3F])]
    fn values_lie_in_the_stated_order(
        #[case] kind: Kind,
        #[case] order: Order,
        #[case] value: Scalar,
        #[case] bytes: &[u8],
    ) {
        let encoding = Encoding::new(kind, order, None, None).unwrap();
        assert_eq!(encoding.encode(&value).unwrap(), bytes);
        assert_eq!(encoding.decode(bytes).unwrap().to_string(), value.to_string());
    }

    #[rstest]
    #[case(Kind::U16, Scalar::Integer(-1))]
    #[case(Kind::I16, Scalar::Integer(32_768))]
    #[case(Kind::U16, Scalar::Real(1.5))]
    #[case(Kind::F32, Scalar::Text("1".into()))]
    #[case(Kind::F32, Scalar::Real(1e39))]
    fn a_value_outside_its_type_is_refused(#[case] kind: Kind, #[case] value: Scalar) {
        assert_eq!(Encoding::new(kind, Order::Abcd, None, None).unwrap().encode(&value), None);
    }

    #[test]
    fn a_tolerance_applies_to_the_scaled_value() {
        let tenths = Encoding::new(Kind::I16, Order::Abcd, Some(0.1), None).unwrap();
        assert!(tenths.holds(&[0x02, 0xC5], &Scalar::Real(70.9), 0.0));
        assert!(tenths.holds(&[0x02, 0xC6], &Scalar::Real(70.9), 0.15));
        assert!(!tenths.holds(&[0x02, 0xC7], &Scalar::Real(70.9), 0.15));
    }
}
