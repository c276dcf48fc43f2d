//! Integer arithmetic over names, such as `last - width + 1`. There are no loops, calls or side effects.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer};

use crate::syntax::parse_number;

/// Bounds the depth of the tree, and so of every recursion over it.
pub(crate) const MAX_LEN: usize = 200;

const COMPARISONS: &[&str] = &["==", "!=", "<=", ">=", "<", ">"];

/// From the loosest binding to the tightest. Within a level, a longer operator stands before its own prefix.
const OPERATORS: [&[&str]; 7] =
    [&["||"], &["&&"], COMPARISONS, &["|", "^", "&"], &["<<", ">>"], &["+", "-"], &["*", "/", "%"]];

/// Cheap to clone, since every round of a sweep holds its variables.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Expr {
    text: Arc<str>,
    root: Arc<Node>,
}

#[derive(Debug, Clone, PartialEq)]
enum Node {
    Number(i64),
    Name(String),
    Binary(&'static str, Box<[Node; 2]>),
}

/// The result is undefined or does not fit 64 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ArithmeticError;

impl Expr {
    pub(crate) fn number(number: i64) -> Self {
        Self { text: number.to_string().into(), root: Node::Number(number).into() }
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn eval<E>(
        &self,
        lookup: &mut dyn FnMut(&str) -> Result<i64, E>,
    ) -> Result<Result<i64, ArithmeticError>, E> {
        self.root.eval(lookup).map(|value| value.ok_or(ArithmeticError))
    }

    /// Every name in the expression.
    pub(crate) fn names(&self) -> Vec<&str> {
        let (mut names, mut pending) = (Vec::new(), vec![&*self.root]);
        while let Some(node) = pending.pop() {
            match node {
                Node::Number(_) => {}
                Node::Name(name) => names.push(name.as_str()),
                Node::Binary(_, operands) => pending.extend(operands.iter()),
            }
        }
        names
    }
}

impl Node {
    fn eval<E>(&self, lookup: &mut dyn FnMut(&str) -> Result<i64, E>) -> Result<Option<i64>, E> {
        Ok(match self {
            Self::Number(number) => Some(*number),
            Self::Name(name) => Some(lookup(name)?),
            Self::Binary(operator, operands) => match (*operator, operands[0].eval(lookup)?) {
                ("&&", Some(0)) => Some(0),
                ("||", Some(left)) if left != 0 => Some(1),
                (_, left) => left.zip(operands[1].eval(lookup)?).and_then(|(a, b)| apply(operator, a, b)),
            },
        })
    }
}

fn apply(operator: &str, a: i64, b: i64) -> Option<i64> {
    match operator {
        "+" => a.checked_add(b),
        "-" => a.checked_sub(b),
        "*" => a.checked_mul(b),
        "/" => a.checked_div(b),
        "%" => a.checked_rem_euclid(b),
        "<<" => a.checked_shl(b.try_into().ok()?).filter(|shifted| shifted >> b == a),
        ">>" => a.checked_shr(b.try_into().ok()?),
        "&" => Some(a & b),
        "|" => Some(a | b),
        "^" => Some(a ^ b),
        "min" => Some(a.min(b)),
        "==" => Some((a == b).into()),
        "!=" => Some((a != b).into()),
        "<" => Some((a < b).into()),
        ">" => Some((a > b).into()),
        "<=" => Some((a <= b).into()),
        ">=" => Some((a >= b).into()),
        "&&" => Some((a != 0 && b != 0).into()),
        "||" => Some((a != 0 || b != 0).into()),
        _ => None,
    }
}

struct Parser<'a> {
    rest: &'a str,
}

impl Parser<'_> {
    fn take(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        // `<` is not the start of `<<`, nor `&` of `&&`.
        let doubled = matches!(token, "<" | ">" | "&" | "|") && self.rest.starts_with(&token.repeat(2));
        self.rest.strip_prefix(token).filter(|_| !doubled).map(|rest| self.rest = rest).is_some()
    }

    fn require(&mut self, token: &str) -> Result<(), String> {
        if self.take(token) { Ok(()) } else { Err(format!("`{token}` is missing")) }
    }

    fn binary(&mut self, level: usize) -> Result<Node, String> {
        let Some(operators) = OPERATORS.get(level) else { return self.operand() };
        let mut left = self.binary(level + 1)?;
        while let Some(operator) = operators.iter().find(|operator| self.take(operator)) {
            left = Node::Binary(operator, Box::new([left, self.binary(level + 1)?]));
            // `1 < x < 5` would compare 0 or 1 with 5.
            if *operators == COMPARISONS && operators.iter().any(|operator| self.take(operator)) {
                return Err("comparisons do not chain: join them with `&&`".to_owned());
            }
        }
        Ok(left)
    }

    fn operand(&mut self) -> Result<Node, String> {
        if self.take("-") {
            return Ok(Node::Binary("-", Box::new([Node::Number(0), self.operand()?])));
        }
        if self.take("min(") {
            let first = self.binary(0)?;
            self.require(",")?;
            let second = self.binary(0)?;
            return self.require(")").map(|()| Node::Binary("min", Box::new([first, second])));
        }
        if self.take("(") {
            let inner = self.binary(0)?;
            return self.require(")").map(|()| inner);
        }
        let end = self.rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(self.rest.len());
        let (word, rest) = self.rest.split_at(end);
        self.rest = rest;
        match word.chars().next() {
            None => Err("a number or a name is missing".to_owned()),
            Some('0'..='9') => parse_number(word).map(Node::Number).ok_or(format!("`{word}` is not a number")),
            Some(_) if rest.trim_start().starts_with('(') => Err("the only function is `min(a, b)`".to_owned()),
            Some(_) => Ok(Node::Name(word.to_owned())),
        }
    }
}

impl FromStr for Expr {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.len() > MAX_LEN {
            return Err(format!("the expression is longer than the limit of {MAX_LEN} characters"));
        }
        let mut parser = Parser { rest: text };
        let root = parser.binary(0).map_err(|why| format!("in `{text}`, {why}"))?;
        match parser.rest.trim() {
            "" => Ok(Self { text: text.into(), root: root.into() }),
            rest => Err(format!("in `{text}`, an operator is missing before `{rest}`")),
        }
    }
}

impl<'de> Deserialize<'de> for Expr {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NumberOrText;

        impl Visitor<'_> for NumberOrText {
            type Value = Expr;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a whole number, or an expression in quotes")
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Expr, E> {
                Ok(Expr::number(number))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Expr, E> {
                text.parse().map_err(E::custom)
            }
        }

        deserializer.deserialize_any(NumberOrText)
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    fn eval(text: &str) -> Result<i64, ArithmeticError> {
        text.parse::<Expr>().unwrap().eval::<()>(&mut |name| Ok(name.len() as i64)).unwrap()
    }

    #[rstest]
    #[case("1 + 2 * 3", 7)]
    #[case("(1 + 2) * 3", 9)]
    #[case("10 - 3 - 2", 5)]
    #[case("0x10 << 1 + 1", 64)]
    #[case("-1 % 247", 246)]
    #[case("min(four, 9) + 1", 5)]
    #[case("6 & 3 == 2 && 1 < 2", 1)]
    #[case("1 << 2 < 3 || 0", 0)]
    #[case("0 && 1 / 0", 0)]
    #[case("2 || 1 / 0", 1)]
    #[case("1 | 2 & 2", 2)]
    #[case("-7 / 2", -3)]
    fn evaluates(#[case] text: &str, #[case] value: i64) {
        assert_eq!(eval(text), Ok(value));
    }

    #[rstest]
    fn undefined_results_are_errors(
        #[values("1 / 0", "1 % 0", "1 << 64", "4 << 62", "0x7FFFFFFFFFFFFFFF + 1")] text: &str,
    ) {
        assert_eq!(eval(text), Err(ArithmeticError));
    }

    #[rstest]
    fn bad_syntax_is_refused(
        #[values("", "1 +", "(1", "1 2", "0xZZ", "min(1)", "max(1, 2)", "1 < 2 < 3", "ä")] text: &str,
    ) {
        assert!(text.parse::<Expr>().is_err());
    }
}
