//! Writes the least that makes a workbook.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;

pub struct Sheet {
    pub name: &'static str,
    pub state: &'static str,
    pub xml: String,
}

/// Cells are separated by `;`. A number is stored as one, `=` begins a formula without a result, and `@` a date.
/// `~1` is stored as 1 and shown as 40001.
pub fn sheet(name: &'static str, rows: &str, merged: &[&str]) -> Sheet {
    let cell = |text: &str| match (text.split_at_checked(1), text.parse::<f64>()) {
        (Some(("=", formula)), _) => format!("<c><f>{formula}</f><v/></c>"),
        (Some(("@", serial)), _) => format!("<c s=\"1\"><v>{serial}</v></c>"),
        (Some(("~", number)), _) => format!("<c s=\"2\"><v>{number}</v></c>"),
        (_, Ok(number)) => format!("<c><v>{number}</v></c>"),
        _ => format!("<c t=\"inlineStr\"><is><t>{text}</t></is></c>"),
    };
    let rows: String =
        rows.lines().map(|row| format!("<row>{}</row>", row.split(';').map(cell).collect::<String>())).collect();
    let merged: String = merged.iter().map(|cells| format!("<mergeCell ref=\"{cells}\"/>")).collect();
    let xml = format!(
        "<worksheet><dimension ref=\"A1:XFD1048576\"/><sheetData>{rows}</sheetData><mergeCells>{merged}</mergeCells></worksheet>"
    );
    Sheet { name, state: "visible", xml }
}

pub fn workbook(sheets: &[Sheet]) -> Vec<u8> {
    const TYPES: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, xml: &str| {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    };
    let (mut listed, mut related) = (String::new(), String::new());
    for (n, Sheet { name, state, xml }) in sheets.iter().enumerate() {
        add(&format!("xl/worksheets/{n}.xml"), xml);
        listed += &format!("<sheet name=\"{name}\" state=\"{state}\" r:id=\"s{n}\"/>");
        related += &format!("<Relationship Id=\"s{n}\" Type=\"{TYPES}/worksheet\" Target=\"worksheets/{n}.xml\"/>");
    }
    let root = format!("<Relationship Id=\"w\" Type=\"{TYPES}/officeDocument\" Target=\"xl/workbook.xml\"/>");
    add("_rels/.rels", &format!("<Relationships>{root}</Relationships>"));
    add("xl/workbook.xml", &format!("<workbook xmlns:r=\"{TYPES}\"><sheets>{listed}</sheets></workbook>"));
    add("xl/_rels/workbook.xml.rels", &format!("<Relationships>{related}</Relationships>"));
    add(
        "xl/styles.xml",
        "<styleSheet><numFmts><numFmt numFmtId=\"164\" formatCode=\"&quot;4&quot;0000\"/></numFmts>\
        <cellXfs><xf numFmtId=\"0\"/><xf numFmtId=\"14\"/><xf numFmtId=\"164\"/></cellXfs></styleSheet>",
    );
    zip.finish().unwrap().into_inner()
}
