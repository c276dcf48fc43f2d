//! The items that a telegram carries, and the names that a profile has for them.

use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::Place;
use mbspec_wire::function::{READ_COILS, READ_INPUT, READ_WRITE};
use mbspec_wire::{Request, Span, Table, bit_at, word_at};

/// Registers, or bits as 0 and 1.
#[derive(Debug)]
pub(super) struct Items {
    pub table: Table,
    /// Unknown for a reply without its request.
    pub start: Option<u16>,
    pub values: Vec<u16>,
}

impl Items {
    fn unpack(table: Table, span: Option<Span>, data: &[u8]) -> Self {
        let item =
            |index| if table.holds_bits() { bit_at(data, index).map(u16::from) } else { word_at(data, 2 * index) };
        let values = (0..span.map_or(usize::MAX, |span| span.quantity.into())).map_while(item).collect();
        Self { table, start: span.map(|span| span.start), values }
    }

    /// What a request writes, if it states the values.
    pub fn written(request: &[u8]) -> Option<Self> {
        let request = Request::parse(request).ok()?;
        let (table, span) = request.writes()?;
        let data = match request {
            Request::WriteCoil { on, .. } => &[on.into()][..],
            Request::WriteRegister { value, .. } => &value.to_be_bytes(),
            Request::WriteCoils { data, .. }
            | Request::WriteRegisters { data, .. }
            | Request::ReadWrite { data, .. } => data,
            _ => return None,
        };
        Some(Self::unpack(table, Some(span), data))
    }

    /// What a normal reply to a read holds.
    pub fn read(request: Option<&[u8]>, reply: &[u8]) -> Option<Self> {
        let [code @ (READ_COILS..=READ_INPUT | READ_WRITE), _, ref data @ ..] = *reply else { return None };
        let asked = request.filter(|pdu| pdu.first() == Some(&code)).and_then(|pdu| Request::parse(pdu).ok()?.reads());
        Some(Self::unpack(Table::of(code)?, asked.map(|(_, span)| span), data))
    }

    pub fn span(&self) -> Option<Span> {
        self.start.map(|start| Span::new(start, self.values.len() as u16))
    }

    pub fn addressed(&self) -> impl Iterator<Item = (u16, u16)> {
        self.span().into_iter().flat_map(Span::addresses).zip(self.values.iter().copied())
    }
}

/// A profile's values, sorted by place.
#[derive(Debug)]
pub(super) struct Names<'a>(Vec<(Place, &'a str)>);

impl<'a> Names<'a> {
    pub fn of(profile: &'a Profile) -> Self {
        let places = profile.values.iter().filter_map(|value| Some((profile.place(value).ok()?, value.name.as_str())));
        let mut places: Vec<_> = places.collect();
        places.sort_by_key(|(place, _)| (place.table, place.span.start));
        Self(places)
    }

    /// The values that lie wholly in `span`.
    pub fn within(&self, table: Table, span: Span) -> impl Iterator<Item = &(Place, &'a str)> {
        let first = self.0.partition_point(|(place, _)| (place.table, place.span.start) < (table, span.start));
        self.0[first..]
            .iter()
            .take_while(move |(place, _)| place.table == table && u32::from(place.span.start) < span.end())
            .filter(move |(place, _)| place.span.end() <= span.end())
    }

    /// `name = value` for each of those among `items`.
    pub fn convert(&self, items: &Items) -> Vec<String> {
        let Some(span) = items.span() else { return Vec::new() };
        let converted = self.within(items.table, span).filter_map(|(place, name)| {
            let registers = items.values.iter().skip((place.span.start - span.start).into());
            let data: Vec<_> = registers.take(place.span.quantity.into()).flat_map(|item| item.to_be_bytes()).collect();
            Some(format!("{name} = {}", rounded(place.encoding.decode(&data)?)))
        });
        converted.collect()
    }
}

/// 709 tenths are 70.9, and not 70.90000000000001.
fn rounded(value: mbspec_scenarios::Scalar) -> String {
    match value {
        mbspec_scenarios::Scalar::Real(real) if f64::from(real as f32) != real => {
            format!("{real:.14e}").parse().unwrap_or(real).to_string()
        }
        value => value.to_string(),
    }
}
