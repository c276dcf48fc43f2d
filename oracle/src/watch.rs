//! Judging from a transcript alone, which may have holes.

use mbspec_scenarios::stimulus::Stimulus;

use super::{Doubt, Entry, Heard, Judgement, Observation, Oracle, Outcome, Prediction, Sender, Setting};

impl Oracle {
    /// Judges one exchange, whoever took part in it: the pieces of a request, then those of the reply, if one came.
    ///
    /// What the server sent before the request is stray. Entries that are not one exchange count as missed traffic.
    pub fn judge_entries(&mut self, entries: &[Entry]) -> Judgement {
        let leading = |entries: &[Entry], sender| entries.iter().take_while(|entry| entry.sender == sender).count();
        let (stray, rest) = entries.split_at(leading(entries, Sender::Server));
        let (request, reply) = rest.split_at(leading(rest, Sender::Client));
        if leading(reply, Sender::Server) < reply.len() || entries.iter().any(|e| e.connection != entries[0].connection)
        {
            self.miss_traffic();
            return Judgement { doubt: Some(Doubt::new("several exchanges overlap", None)), ..Judgement::default() };
        }
        // After a hole, they may answer a request that was missed.
        let stray = Some(joined(stray)).filter(|bytes| !bytes.is_empty() && !self.is_mode_unknown);
        let stray = stray.map(|bytes| self.stray(&bytes, false));
        let (stimulus, mut judgement) = (stimulus(request, &self.setting), Judgement::default());
        if !stimulus.bytes.is_empty() {
            let prediction = self.predict(&stimulus);
            let observation = Observation { bytes: joined(reply), ..Observation::default() };
            let heard = self.hear(prediction.sent.as_ref(), &observation);
            let miscount = self.count(&prediction, &heard);
            judgement = self.judge(&prediction, &heard);
            judgement.violation = judgement.violation.or(miscount);
        }
        judgement.defects.extend(stray);
        judgement
    }

    /// Some traffic was not seen, so the unit's data, counters and modes may be anything.
    ///
    /// Until the unit replies again, its silence is no fault: it may listen only, or wait for another delimiter.
    pub fn miss_traffic(&mut self) {
        self.begin_case();
        (self.is_listening_only, self.delimiter, self.is_mode_unknown) = (false, b'\n', true);
    }

    /// The character after CR that is taken to end these ASCII bytes.
    pub(super) fn delimiter_of(&self, bytes: &[u8]) -> u8 {
        match *bytes {
            [.., b'\r', last] if self.is_mode_unknown => last,
            _ => self.delimiter,
        }
    }

    /// Judges the first exchanges after a hole. Only a reply of the unit itself shows its modes.
    pub(super) fn judge_after_hole(&mut self, prediction: &Prediction, heard: &Heard) -> Judgement {
        if heard.outcome.is_missing() {
            let is_owed = !prediction.accepted.contains(heard.outcome);
            let doubt = is_owed.then(|| Doubt::new("traffic was missed that may have silenced the device", None));
            return Judgement { doubt, ..Judgement::default() };
        }
        (self.delimiter, self.is_mode_unknown) = (prediction.delimiter, false);
        let judgement = self.judge(prediction, heard);
        if heard.outcome == Outcome::Garbled || heard.header.unit != self.setting.unit {
            self.miss_traffic();
        }
        judgement
    }
}

fn joined(entries: &[Entry]) -> Vec<u8> {
    entries.iter().flat_map(|entry| &entry.bytes).copied().collect()
}

/// The pieces of a request as one stimulus, with the longest of their pauses.
fn stimulus(pieces: &[Entry], setting: &Setting) -> Stimulus {
    let (mut stimulus, mut last_end) = (Stimulus::default(), None);
    for piece in pieces.iter().filter(|piece| !piece.bytes.is_empty()) {
        if let Some(end) = last_end {
            stimulus.splits.push(stimulus.bytes.len());
            stimulus.pause = stimulus.pause.max(piece.at.saturating_sub(end));
        }
        let characters = if setting.framing.is_serial() { piece.bytes.len() } else { 0 };
        last_end = Some(piece.at.saturating_add(setting.line.chars(characters)));
        stimulus.bytes.extend(&piece.bytes);
    }
    stimulus
}
