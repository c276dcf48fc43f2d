//! The CRC of RTU frames and the LRC of ASCII frames.

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

/// The two CRC bytes that follow `bytes` on the wire: the low byte comes first.
pub fn crc(bytes: &[u8]) -> [u8; 2] {
    crc_of_parts(&[bytes])
}

pub(crate) fn crc_of_parts(parts: &[&[u8]]) -> [u8; 2] {
    let mut digest = CRC.digest();
    parts.iter().for_each(|part| digest.update(part));
    digest.finalize().to_le_bytes()
}

/// The byte that brings the sum of `bytes` to zero.
pub fn lrc(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |rest, byte| rest.wrapping_sub(*byte))
}
