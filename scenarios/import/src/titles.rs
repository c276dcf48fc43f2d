//! What a title, a sheet's name or a heading says about the rows under it.

use mbspec_wire::Table;

use super::words::{Words, functions, is_among, table_of_digit};

const LONGEST_TITLE: usize = 200;

/// The text before any bracket or dash, and the text after it.
fn halves(text: &str) -> [&str; 2] {
    let marks = ["(", "[", " - ", " – ", ":", ",", " / "];
    text.split_at(marks.iter().filter_map(|mark| text.find(mark)).min().unwrap_or(text.len())).into()
}

/// Without numbers, and the words that go with any table.
fn core(text: &str) -> String {
    const FILLERS: &str = "modbus|table|tabelle|list|liste|map|read|write|only|r|w|rw|ro|fc|function|code|x|xxxx|xxxxx|\
        address|addresses|addr|adresse|adressen|adr|no|nr|number|nummer|offset|dec|dez|hex|lesen|schreiben|nur|and|und|\
        overview|ubersicht|section|chapter|kapitel|definition|definitions|area|bereich";
    let is_filler = |word: &&str| word.starts_with(|c: char| c.is_ascii_digit()) || is_among(word, FILLERS);
    Words::of(text).iter().filter(|word| !is_filler(word)).collect()
}

fn only(mut tables: impl Iterator<Item = Table>) -> Option<Table> {
    let first = tables.next()?;
    tables.all(|table| table == first).then_some(first)
}

const ACCESS: &str = "read|readable|readonly|write|writable|lese*|lesbar|schreib*";

/// "FC03", "function 04H" or "(Funktion 4)".
fn table_by_function(lower: &str, words: &Words) -> Option<Table> {
    let table = |key: &&str| {
        let (before, rest) = lower.split_once(key)?;
        let rest = rest.trim_start_matches(['s', ' ', ':']);
        let rest = rest.strip_prefix("en ").unwrap_or(rest);
        let codes = functions(Some(rest).filter(|rest| rest.starts_with(char::is_numeric))?)?;
        let table = only(codes.iter().copied().filter_map(Table::of));
        // "Function 2" may be the second of a drive's functions.
        let is_code = !key.ends_with("tion")
            || rest.starts_with('0')
            || words.matches(ACCESS)
            || words.matches("modbus|registers|coils")
            || before.ends_with(['(', '[']) && table.is_some_and(|table| !table.holds_bits() || codes.len() > 1);
        is_code.then_some(table)
    };
    ["function code", "funktionscode", "function", "funktion", "fc"].iter().find_map(table)?
}

/// "(read 0x03 / write 0x06)" or "Read only (04H)". "Status (0x04)" and "Read only (0x01-0x05)" give addresses.
fn table_by_bare_code(lower: &str, words: &Words) -> Option<Table> {
    const BESIDE: &str = "read|write|only|r|w|lesen|schreiben|nur|and|und|or|oder|with|mit|code|codes|command|befehl";
    let part = halves(lower).into_iter().rfind(|half| !half.is_empty())?;
    let tokens = part.split([' ', ',', '/', ':', ';', '&', '(', ')', '[', ']']).map(|token| token.trim_matches('-'));
    let is_beside = |token: &str| token.split('-').all(|word| word.is_empty() || is_among(word, BESIDE));
    let numbers: Vec<_> = tokens.filter(|token| !is_beside(token)).collect();
    let is_marked = |number: &&str| matches!(number.as_bytes(), [b'0', b'x', _, _] | [_, _, b'h'] | [b'0', _]);
    let is_code = |number: &&str| (is_marked(number) || number.len() <= 2) && functions(number).is_some();
    let is_range = ["- 0", "-0"].iter().any(|mark| part.trim_start_matches([' ', '-']).contains(mark));
    if is_range || !numbers.iter().all(is_code) || numbers.len() < 2 && !numbers.iter().any(is_marked) {
        return None;
    }
    let table = only(functions(&numbers.join(" "))?.into_iter().filter_map(Table::of))?;
    (words.matches(ACCESS) || words.matches("registers") && !table.holds_bits()).then_some(table)
}

/// "4xxxx", "(3x)" or "address type: 3X". In "3x 230 V" it is a number of phases.
fn table_by_prefix(text: &str, words: &Words) -> Option<Table> {
    const LEADS: &str = "type|typ|adresstyp|registertyp|address|reference|area|bereich|register|registers|only|write";
    let prefix = |compact: &str| match compact.as_bytes() {
        [digit @ b'0'..=b'4', b'x', rest @ ..] if rest.iter().all(|byte| *byte == b'x') || rest.starts_with(b"reg") => {
            table_of_digit(u32::from(digit - b'0'))
        }
        _ => None,
    };
    let at_end = || match words.iter().collect::<Vec<_>>()[..] {
        [.., lead, digit, marks] if marks.len() > 2 || is_among(lead, LEADS) => {
            prefix(&format!("{digit}{marks}")).filter(|_| lead != marks)
        }
        _ => None,
    };
    halves(text).into_iter().find_map(|half| prefix(&Words::of(half).compact)).or_else(at_end)
}

fn table_by_number(text: &str, words: &Words) -> Option<Table> {
    // Each cell of a table column comes by here.
    if !text.contains(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let lower = text.to_lowercase();
    table_by_function(&lower, words)
        .or_else(|| table_by_prefix(text, words))
        .or_else(|| table_by_bare_code(&lower, words))
}

/// The one table that a title announces. "Cooling coil" and "Digital inputs" announce none.
pub(super) fn table(text: &str) -> Option<Table> {
    const NAMES: [(Table, &str, &str); 4] = [
        (
            Table::Coils,
            "~readcoil|~coilstatus|~outputcoil|~coilreg|~discreteoutput|~diskreteausg",
            "coil|coils|spule|spulen|coilbits|coiloutputs|digitalcoils|statuscoils|coiladresse|spulenadresse",
        ),
        (
            Table::Discrete,
            "~discreteinput|~inputstatus|~inputdiscrete|~diskreteeing|~diskretereing|~discretereg|~diskretereg",
            "discrete|discretes|discretebits|discretestatus",
        ),
        (Table::Holding, "~holdingreg|~halteregister", "holding|holdings"),
        (Table::Input, "~inputreg|~eingangsregister|~eingaberegister", "input"),
    ];
    if text.len() > LONGEST_TITLE {
        return None;
    }
    let (words, [bare, rest]) = (Words::of(text), halves(text).map(core));
    // "Pump (coil)" names a table, "Pump (input)" does not.
    let is_alone = |word: &str| word == bare && (word != "input" || rest.is_empty()) || word == rest && word != "input";
    let named = NAMES.iter().filter(|(_, phrase, alone)| words.matches(phrase) || alone.split('|').any(is_alone));
    // Vendors are loose with the names, and exact with the functions.
    table_by_number(text, &words).or_else(|| only(named.map(|(table, ..)| *table)))
}

/// The bit table that a title may mean. It may as well head the registers that set up a drive's terminals.
pub(super) fn bit_table(text: &str) -> Option<Table> {
    const KINDS: &str = "digitale digitaler digital binary binare binar logic relay relais bits bit status states";
    if text.len() > LONGEST_TITLE || table_by_number(text, &Words::of(text)).is_some() {
        return None;
    }
    let core = core(halves(text)[0]);
    match KINDS.split(' ').fold(core.clone(), |rest, kind| rest.replace(kind, "")).as_str() {
        "input" | "inputs" | "eingang" | "eingange" | "eingaenge" | "di" => Some(Table::Discrete),
        "variables" | "variablen" if core.starts_with("digital") => Some(Table::Coils),
        "output" | "outputs" | "ausgang" | "ausgange" | "ausgaenge" | "do" => Some(Table::Coils),
        _ => None,
    }
}

/// "Input" and "Outputs" alone are also the two sides of an inverter.
pub(super) fn is_side(text: &str) -> bool {
    Words::of(&core(halves(text)[0])).matches("=input|=inputs|=output|=outputs|=eingang|=eingange|=ausgang|=ausgange")
}

/// The register tables as the makers of I/O modules call them.
pub(super) fn analog_table(text: &str) -> Option<Table> {
    let words = Words::of(&core(halves(text)[0]));
    let tables = [
        (Table::Input, "=analoginputs|=analogueinputs|=analogeingange|=analogeeingange"),
        (Table::Holding, "=analogoutputs|=analogueoutputs|=analogausgange|=analogeausgange"),
    ];
    tables.into_iter().find_map(|(table, titles)| words.matches(titles).then_some(table))
}

pub(super) fn names_table(text: &str) -> bool {
    table(text).or_else(|| bit_table(text)).is_some()
}

/// A title of the other numbered tables that manuals print.
pub(super) fn is_appendix(text: &str) -> bool {
    const TITLES: &str = "~exceptioncode|~exceptionrespons|=exceptions|~ausnahmecode|=functioncodes|=funktionscodes|\
        ~supportedfunction|~revisionhist|~versionhist|~documenthist|~changelog|~anderungshist|~versionsverlauf|=revisions";
    Words::of(text).matches(TITLES)
}

/// A cell of a table column.
pub(super) fn table_in_cell(text: &str) -> Option<Table> {
    const SHORT: [(Table, &str); 4] = [
        (Table::Coils, "c|co|do|digitaloutput|digitaloutputs|discreteoutput|digitalerausgang|digitalausgang"),
        (Table::Discrete, "di|is|digitalinput|digitalinputs|digitalereingang|digitaleingang|inputbit"),
        (Table::Holding, "h|hr|ao|hold|analogoutput|outputregister"),
        (Table::Input, "i|ir|ai|analoginput"),
    ];
    let words = Words::of(text);
    SHORT.iter().find(|(_, short)| is_among(&words.compact, short)).map(|(table, _)| *table).or_else(|| table(text))
}
