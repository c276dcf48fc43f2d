/// The bytes written as `01 03 FF`.
pub fn hex(text: &str) -> Vec<u8> {
    let byte = |pair| u8::from_str_radix(pair, 16).ok();
    let bytes: Vec<u8> = text.split_whitespace().filter_map(byte).collect();
    assert_eq!(bytes.len(), text.split_whitespace().count(), "{text} is not hex");
    bytes
}
