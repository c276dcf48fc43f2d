//! What a column's heading may mean, in English and German.

use std::str::FromStr;

use super::rights::says_read_clears;
use super::words::Words;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Address,
    /// The last address of a range.
    End,
    Bit,
    Name,
    Description,
    Table,
    Function,
    Type,
    Length,
    Access,
    /// Yes or no.
    Readable,
    Writable,
    Scale,
    Divisor,
    Decimals,
    Unit,
    Order,
    Ignore,
}

const ROLES: [(Role, &str); 18] = [
    (Role::Address, "address"),
    (Role::End, "end"),
    (Role::Bit, "bit"),
    (Role::Name, "name"),
    (Role::Description, "description"),
    (Role::Table, "table"),
    (Role::Function, "function"),
    (Role::Type, "type"),
    (Role::Length, "length"),
    (Role::Access, "access"),
    (Role::Readable, "readable"),
    (Role::Writable, "writable"),
    (Role::Scale, "scale"),
    (Role::Divisor, "divisor"),
    (Role::Decimals, "decimals"),
    (Role::Unit, "unit"),
    (Role::Order, "order"),
    (Role::Ignore, "ignore"),
];

impl Role {
    pub(super) fn word(self) -> &'static str {
        ROLES.iter().find(|(role, _)| *role == self).map_or("", |(_, word)| word)
    }
}

/// `ROLE=COLUMN`, where the column is a heading or a letter.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NamedColumn {
    pub role: Role,
    pub column: String,
}

impl FromStr for NamedColumn {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (word, column) = text.split_once('=').unwrap_or((text, ""));
        match ROLES.iter().find(|(_, own)| own.eq_ignore_ascii_case(word.trim())) {
            Some((role, _)) if !column.trim().is_empty() => {
                Ok(Self { role: *role, column: super::sheet::tidy(column).into() })
            }
            _ => {
                Err(format!("write ROLE=HEADING or ROLE=LETTER, with one of: {}", ROLES.map(|role| role.1).join(", ")))
            }
        }
    }
}

impl NamedColumn {
    pub(super) fn is_heading(&self, heading: &str) -> bool {
        self.column.to_lowercase() == heading.to_lowercase()
    }

    /// From 0, for `A` or `1`.
    pub(super) fn position(&self) -> Option<usize> {
        let is_letters = self.column.len() <= 2 && self.column.bytes().all(|byte| byte.is_ascii_uppercase());
        let letters = || self.column.bytes().fold(0, |number, letter| number * 26 + usize::from(letter - b'A') + 1);
        is_letters.then(letters).or(self.column.parse().ok())?.checked_sub(1)
    }
}

/// How far a heading can be believed. Of two columns for one role, the surer wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trust {
    /// The user named the column.
    Named,
    /// The last of the roles holds whatever the cells are.
    Sure,
    /// The cells must bear the role out.
    Likely,
    /// The same, and only where nothing better is.
    Faint,
}

/// A yes under these is a no to writing.
pub(super) const DENIES_WRITING: &str = "=readonly|=ro|=nurlesen|=nurlesbar|~writeprotect|~writelock|schreibgesch*|\
    schreibschutz|=notwritable|=nichtschreibbar";

/// The first rule that matches decides. See `Words::matches` for the patterns.
const RULES: &[(&str, &[Role], Trust)] = {
    use Role::*;
    use Trust::*;
    &[
        ("slave*|=unitid|=deviceid|=serverid|=deviceaddress|=gerateadresse|bacnet|knx|profibus|canopen|ip", &[], Sure),
        ("default*|min|max|minimum|maximum|werks*|=range|=valuerange|=wertebereich", &[], Sure),
        ("=endaddress|=endaddr|=endregister|=endadresse|=lastaddress|=lastregister|end|ende|=to|=bis", &[End], Likely),
        ("*order|*reihenfolge|endian*|swap", &[Order], Likely),
        ("decimals|=decimalplaces|nachkomma*|dezimalstellen|kommastellen", &[Decimals], Likely),
        ("divisor|divider|division|divide|teiler|teilung*|teilfaktor|gain", &[Divisor], Sure),
        (
            "scal*|skal*|exponent|*potenz|*factor|*faktor|multipli*|resolution|auflosung|aufloesung|=sf|coefficient",
            &[Scale],
            Sure,
        ),
        (DENIES_WRITING, &[Writable], Likely),
        ("=res", &[Scale], Likely),
        ("=rw|=rorw|=readwrite|=lesenschreiben|=ls|=rwo|=rwr|=rdwr|=rrw", &[Function, Access], Sure),
        ("access*|~zugriff|permission*|berechtigung*|rights|rechte", &[Function, Access], Sure),
        ("fc|fcs|fct|fkt|func|functioncode*|funktionscode*|=functioncode|=functioncodes", &[Function], Likely),
        ("function|functions|funktion|funktionen", &[Function, Table, Access, Description], Likely),
        (
            "=registertype|=regtype|=registertyp|=registerart|=objecttype|=objekttyp|=modbustype",
            &[Table, Type, Access],
            Likely,
        ),
        ("=datatype|datatype|datentyp*|datenformat|=dataformat|=valuetype|=dtype", &[Table, Type], Sure),
        ("=addressdefinition|=addressdescription|=adressdefinition", &[Address, Description], Likely),
        ("=quantity|=grosse|=groesse", &[Length, Type, Name], Likely),
        ("=type|=typ", &[Table, Access, Type], Sure),
        ("=adressbereich|=registerbereich|=addressspace", &[Table, Address], Likely),
        ("table|tabelle|area|*bereich|space|bank", &[Table], Likely),
        ("type|typ|format|art|kind|encoding|kodierung|representation", &[Table, Type, Access], Likely),
        ("*name|names|*bezeichnung|bezeichner|benennung|label|=title|=titel|tag|designation", &[Name], Sure),
        ("descr*|desc|*beschreibung|bedeutung|meaning|definition|content|contents|inhalt", &[Description], Sure),
        (
            "length|len|size|*lange|*laenge|count|cnt|anz|anzahl*|*anzahl|quantity|qty|words|worte|worter|width",
            &[Length, Type],
            Likely,
        ),
        (
            "~numberofreg|~noofreg|~numofreg|~nrofreg|~numreg|~nbreg|~ofbytes|=bytes|=byte|=regs|=word",
            &[Length],
            Likely,
        ),
        ("=bitno|=bitnr|=bitnumber|=bitnummer|=bitposition|=bitpos|=bitoffset|=bitindex", &[Bit], Likely),
        ("=bit|=bits", &[Length, Bit], Likely),
        ("*address|addresses|*adresse|adressen|adress|addr|adr", &[Address], Sure),
        ("=registers", &[Length, Address], Likely),
        ("register|registers|registern*|reg|coil|coils|modicon", &[Address, Table, Name], Likely),
        ("*unit|*units|*einheit|einheiten|uom|dimension", &[Unit], Sure),
        ("~readwrite|~writeread|~lesenschreiben|~schreibenlesen|=wr|rw|~rwchar|~rwattr", &[Function, Access], Likely),
        ("=r|read|readable|lesen|lesbar", &[Function, Readable, Access], Likely),
        ("=w|write|writable|writeable|schreiben|*schreibbar", &[Function, Writable, Access], Likely),
        ("mode|modus|attribut*|property|direction|richtung|=code|command|befehl", &[Access, Function], Likely),
        (
            "parameter|variable|signal|point|datapoint|datenpunkt|messwert|messgro*|measurement|symbol|item",
            &[Name],
            Likely,
        ),
        ("=value|=wert|=data|=daten", &[Name], Faint),
        ("comment*|remark*|note|notes|kommentar*|bemerkung*|anmerkung*|hinweis*|text|info", &[Description], Faint),
        ("hex|dec|dez|decimal|dezimal|hexadecimal|hexadezimal|offset|start|=from|=von|=modbus|pdu", &[Address], Faint),
    ]
};

/// As "Clear on read". In "Access (RC: clear on read)" it is a legend.
pub(super) fn is_clearing(heading: &str) -> bool {
    heading.split(['(', '[']).next().is_some_and(says_read_clears)
}

/// The roles that a heading can have, the likeliest first.
pub(super) fn roles(heading: &str) -> Option<(&'static [Role], Trust)> {
    const LONGEST_HEADING: usize = 80;
    if heading.len() > LONGEST_HEADING || is_clearing(heading) {
        return None;
    }
    // What stands in brackets mostly qualifies: "Length (registers)", "Unit (see table 3)".
    let bare = heading.split(['(', '[']).next().unwrap_or(heading);
    let rule = |text| {
        let words = Words::of(text);
        RULES.iter().find(|(patterns, ..)| words.matches(patterns))
    };
    let (_, roles, trust) = rule(bare).or_else(|| rule(heading))?;
    (!roles.is_empty()).then_some((roles, *trust))
}
