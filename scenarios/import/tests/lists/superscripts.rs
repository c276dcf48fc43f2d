//! Raised and lowered text in a workbook.

use mbspec_scenarios::profile::Numbering::Wire;

use super::xlsx::{sheet, workbook};
use super::{assert_noted, blocks, imported, numbered};

/// `{1}` is raised, and `[1]` lowered.
fn rich(rows: &str) -> Vec<u8> {
    let run = |place| format!("</t></r><r><rPr><vertAlign val=\"{place}\"/></rPr><t xml:space=\"preserve\">");
    let mut sheet = sheet("S", rows, &[]);
    sheet.xml = (sheet.xml.replace("<t>", "<r><t>").replace("</t>", "</t></r>"))
        .replace('{', &run("superscript"))
        .replace('[', &run("subscript"))
        .replace(['}', ']'], "</t></r><r><t>");
    workbook(&[sheet])
}

#[test]
fn a_raised_number_is_a_footnote_or_a_power() {
    let list = "Address;Name;Type{1};Access;Scale\n101{1};a;u16{2};R/W{3};10{3}\n102{1)};m{3};u16;R;10{-2}";
    let list = imported(rich(list), &numbered(Wire));
    assert_eq!(blocks(&list), "holding 101+1w, holding 102+1");
    assert!(list.profile.contains("scale = 1000.0") && list.profile.contains("scale = 0.01"), "{}", list.profile);
    let text = "Address;Name;Type¹;Access;Scale\n101¹;a;u16²;R/W³;10³\n102¹);m³;u16;R;10⁻²";
    assert_eq!(imported(text, &numbered(Wire)).profile, list.profile);
}

#[test]
fn other_runs_are_not_joined_to_an_address() {
    let list = imported(rich("Address;Name\n10[hex];a\n0x20{a};b\n100[10];c"), &numbered(Wire));
    assert_eq!(blocks(&list), "holding 16+1");
    assert_noted(&list, "sheet `S`, row 3", "`0x20^a` is not an address");
    assert_noted(&list, "sheet `S`, row 4", "`100₁₀` is not an address");
}
