//! From the lines of a log to frames: joining those that are wrapped, and parting those that share a line.

use mbspec_scenarios::Pattern;
use mbspec_wire::frame::{MAX_FRAME, MBAP_LEN};

use super::shape::{self, Fit, Form};
use super::{
    Chunk, Damage, DecodeError, Found, MAX_LINE_BYTES, MAX_LINES, Sender, Spot, Way, capture, columns, dump, line,
    marks, markup,
};

/// The most lines that one frame is gathered from: a byte on each.
const MOST_PIECES: usize = 260;

/// Bytes on a line, or in a dump.
#[derive(Debug)]
struct Piece {
    first: usize,
    last: usize,
    bytes: Vec<Option<u8>>,
    fit: Fit,
    way: Option<Way>,
    is_among_words: bool,
    is_doubtful: bool,
    /// Set for a column of a table, which is whole.
    column: Option<usize>,
}

impl Piece {
    fn of(first: usize, last: usize, bytes: &[u8], form: Option<Form>) -> Self {
        let (fit, bytes) = (shape::detect(bytes, form).1, bytes.iter().copied().map(Some).collect());
        Self { first, last, bytes, fit, way: None, is_among_words: false, is_doubtful: false, column: None }
    }
}

pub(super) fn read(text: &str, form: Option<Form>) -> Result<Found, DecodeError> {
    let lines: Vec<_> = text.lines().take(MAX_LINES + 1).collect();
    if lines.len() > MAX_LINES {
        return Err(DecodeError::Limit(MAX_LINES, "lines"));
    }
    if lines.iter().any(|line| line.len() > MAX_LINE_BYTES) {
        return Err(DecodeError::Limit(MAX_LINE_BYTES >> 10, "KiB a line"));
    }
    let plain: Vec<_> = lines.iter().map(|line| markup::plain(line)).collect();
    let pieces = pieces(&plain.iter().map(AsRef::as_ref).collect::<Vec<_>>(), form);
    let (mut found, mut is_used, mut rest) = (Found::default(), vec![false; lines.len()], &pieces[..]);
    while let Some(piece) = rest.first() {
        let (joined, tail) = rest.split_at(pieces_of_frame(rest, form));
        rest = tail;
        let bytes: Vec<_> = joined.iter().flat_map(|piece| piece.bytes.iter().copied()).collect();
        let spot = Spot::Lines(piece.first + 1, joined[joined.len() - 1].last + 1);
        let blanks: Vec<_> = (0..bytes.len()).filter(|at| bytes[*at].is_none()).collect();
        let typo = || joined.iter().find_map(|piece| markup::typo(lines[piece.last]));
        let damage = match markup::is_clipped(lines[piece.last]) {
            true => Some(Damage::Clipped),
            false if blanks.is_empty() => None,
            false => typo().map(|word| Damage::Typo(word.to_owned())),
        };
        let chunk = Chunk {
            damage,
            way: piece.way,
            form,
            blanks,
            channel: piece.column.unwrap_or(0),
            ..Chunk::new(spot, line::filled(&bytes))
        };
        // A few bytes are a frame's remains only among frames.
        let is_after_frame =
            || found.chunks.last().is_some_and(|last| matches!(last.spot, Spot::Lines(_, end) if end == piece.first));
        let is_stray = bytes.len() < 4 && piece.way.is_none() && form.is_none() && lines.len() > 1 && !is_after_frame();
        let is_answer = || found.chunks.last().is_some_and(|last| stands_for_answer(piece, last));
        if is_stray || joined.len() == 1 && !is_telegram(piece, form) && !is_answer() {
            continue;
        }
        joined.iter().for_each(|piece| is_used[piece.first..=piece.last].fill(true));
        parted(chunk).into_iter().try_for_each(|chunk| found.push(chunk))?;
    }
    for (index, line) in lines.iter().enumerate().filter(|(index, line)| !is_used[*index] && !line.trim().is_empty()) {
        found.passed_over.push((Spot::Lines(index + 1, index + 1), line.trim().chars().take(100).collect()));
    }
    if let ([], [line]) = (&found.chunks[..], &lines[..]) {
        found.remarks.extend(line.parse::<Pattern>().err().filter(|_| line.len() < 1000).map(|why| format!("{why}.")));
    }
    Ok(found)
}

fn pieces(lines: &[&str], form: Option<Form>) -> Vec<Piece> {
    let (mut pieces, mut index, mut heading) = (Vec::new(), 0, None);
    let mut has_received = false;
    let mut tables = columns::find(lines, form).into_iter().peekable();
    while index < lines.len() {
        let (first, way) = (index, heading.take());
        if let Some(columns::Table { first, last, telegrams }) = tables.next_if(|table| table.first <= index) {
            let piece =
                |(column, bytes): (_, &Vec<u8>)| Piece { column: Some(column), ..Piece::of(first, last, bytes, form) };
            pieces.extend(telegrams.iter().enumerate().map(piece));
            index = index.max(last + 1);
            continue;
        }
        if let Some((bytes, count)) = dump::read(&lines[index..]) {
            index += count;
            let is_frame = shape::detect(&bytes, form).1 == Fit::Sound;
            let bytes = capture::tcp_payload(&bytes).filter(|_| !is_frame).unwrap_or(&bytes);
            pieces.push(Piece { way, ..Piece::of(first, index - 1, bytes, form) });
            continue;
        }
        index += 1;
        // Some versions show the buffer after what they receive, and some instead of it.
        let is_buffer = shows_buffer(lines[first]);
        if is_buffer && has_received {
            continue;
        }
        let (way, readings) = (is_buffer.then_some(Way::In).or(way), line::read(lines[first], form));
        has_received |= readings.iter().any(|reading| reading.way == Some(Way::In) && reading.bytes.len() > 2);
        if readings.iter().all(|reading| reading.is_among_words && reading.fit == Fit::Loose) {
            heading = marks::label(lines[first]).filter(|_| is_heading(lines[first]));
        }
        pieces.extend(readings.into_iter().map(
            |line::Reading { bytes, fit, way: own, is_among_words, is_doubtful, .. }| Piece {
                first,
                last: first,
                bytes,
                fit,
                way: own.or(way),
                is_among_words,
                is_doubtful,
                column: None,
            },
        ));
    }
    pieces
}

/// Whether a line that names a direction speaks of the next line, as `Request:` and socat's `> ... length=8` do.
fn is_heading(line: &str) -> bool {
    line.trim_end().ends_with(':') || line.starts_with(['<', '>']) || line.split_whitespace().count() == 1
}

/// How many of `pieces` make up the first frame.
fn pieces_of_frame(pieces: &[Piece], form: Option<Form>) -> usize {
    let first = &pieces[0];
    let (mut best, mut bytes) = ((first.fit.max(Fit::Bare), 1), line::filled(&first.bytes));
    for (index, pair) in pieces.windows(2).take(MOST_PIECES).enumerate() {
        let (before, piece) = (&pair[0], &pair[1]);
        let has_turned = first.way.zip(piece.way).is_some_and(|(one, other)| one != other) && !piece.is_among_words;
        let is_apart = piece.first > before.last + 3
            || piece.fit == Fit::Sound
            || has_turned
            || before.column.or(piece.column).is_some();
        if best.0 == Fit::Sound || is_apart || bytes.len() + piece.bytes.len() > MAX_FRAME {
            break;
        }
        bytes.extend(piece.bytes.iter().map(|byte| byte.unwrap_or(0)));
        // The length is asked first, since a checksum for every line would take too long.
        let may_end = shape::is_whole_within(&bytes, 1, 2)
            || mbspec_wire::frame::mbap_frame_len(&bytes) == Some(bytes.len())
            || bytes.ends_with(b"\r\n");
        // The start of a read request looks like a reply without data.
        let may_end = may_end && (!matches!(bytes[..], [_, 1..=4, 0, _, _]) || shape::has_crc(&bytes));
        let fit = if may_end { shape::detect(&bytes, form).1 } else { Fit::Loose };
        // Without a checksum to prove it, numbers from sentences make no frame.
        let is_plain = || pieces[..index + 2].iter().all(|piece| !piece.is_among_words && piece.fit < Fit::Shaped);
        let is_table = || {
            index >= 3
                && pieces[..index + 2]
                    .windows(2)
                    .all(|pair| pair[1].first == pair[0].last + 1 && pair[0].bytes.len() <= 2)
        };
        if fit > best.0 && (fit == Fit::Sound || is_plain() || is_table() && !starts_better(&pieces[1..], form)) {
            best = (fit, index + 2);
        }
    }
    best.1
}

/// Whether a sound frame begins with one of the next few pieces, so that the one before them is a heading's number.
fn starts_better(pieces: &[Piece], form: Option<Form>) -> bool {
    (0..pieces.len().min(4)).any(|start| {
        let bytes = pieces[start..].iter().flat_map(|piece| &piece.bytes).take(MOST_PIECES);
        shape::first_frame(&bytes.map(|byte| byte.unwrap_or(0)).collect::<Vec<_>>(), form).is_some()
    })
}

fn is_telegram(piece: &Piece, form: Option<Form>) -> bool {
    let bytes = line::filled(&piece.bytes);
    let has_function = bytes.get(1).is_some_and(|code| shape::is_public(*code));
    let is_frame_like = has_function || shape::detect(&bytes, None).0 != Form::Rtu;
    match (piece.fit, piece.is_among_words) {
        (Fit::Sound | Fit::Shaped, _) => true,
        _ if piece.is_doubtful => false,
        (_, false) => bytes.len() >= 4 || !bytes.is_empty() && (piece.way.is_some() || has_function || form.is_some()),
        (_, true) => {
            bytes.len() >= 4
                && (is_frame_like && (piece.way.is_some() || bytes.len() > 4) || piece.way.is_some() && bytes.len() > 6)
        }
    }
}

/// Whether bytes that make no frame stand where the reply to `before` should, as noise at a wrong baud rate does.
fn stands_for_answer(piece: &Piece, before: &Chunk) -> bool {
    let is_near = matches!(before.spot, Spot::Lines(_, end) if piece.first < end + 3);
    let has_turned = piece.way.is_some() && piece.way != before.way;
    let begins_alike = || piece.bytes.get(..2).is_some_and(|start| before.bytes.starts_with(&line::filled(start)));
    let is_request = || match shape::first_frame(&before.bytes, before.form) {
        Some((length, Form::Rtu)) => shape::suits(Sender::Client, &before.bytes[1..length - 2]),
        Some((length, Form::Tcp)) => shape::suits(Sender::Client, &before.bytes[MBAP_LEN..length]),
        _ => false,
    };
    is_near && piece.bytes.len() >= 3 && (has_turned || begins_alike()) && is_request()
}

/// Whether a line is one on which pymodbus shows its receive buffer.
fn shows_buffer(line: &str) -> bool {
    ["Processing: ", "Getting Frame - ", "Handling data: "].iter().any(|words| line.contains(words))
}

/// A few bytes around one sound frame stay with it, as its fault.
fn parted(chunk: Chunk) -> Vec<Chunk> {
    let (likeliest, fit) = shape::detect(&chunk.bytes, chunk.form);
    let first = shape::first_frame(&chunk.bytes, chunk.form);
    let is_several =
        first.is_some_and(|(length, form)| shape::first_frame(&chunk.bytes[length..], Some(form)).is_some());
    if fit >= Fit::Shaped && !is_several || !chunk.blanks.is_empty() || chunk.damage.is_some() {
        return vec![chunk];
    }
    let form = first.map_or(likeliest, |(_, form)| form);
    let parts: Vec<_> = shape::split(&chunk.bytes, form).collect();
    if parts.iter().filter(|part| part.len() > 3).count() < 2 {
        return vec![chunk];
    }
    parts
        .iter()
        .map(|part| Chunk { way: chunk.way, form: Some(form), ..Chunk::new(chunk.spot, part.to_vec()) })
        .collect()
}
