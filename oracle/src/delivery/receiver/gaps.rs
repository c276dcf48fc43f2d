//! Pauses inside a serial request. A pause is an interval, and is judged only if all of it falls under one rule.

use std::time::Duration;

use mbspec_scenarios::Rule;

use super::{Framed, Receiver};
use crate::Gaps;

/// The ASCII timeout is no exact limit: a pause must be well beyond it, or well short of it.
const ASCII_MARGIN: Duration = Duration::from_millis(200);

impl Receiver {
    /// The rule for a gap of exactly this length, and whether it demands that the request be served.
    fn rtu_band(&self, gap: Duration) -> (Rule, bool) {
        let line = self.setting.line;
        let unless_fast = |rule| if line.has_fixed_gaps() { Rule::RTU_T15_FAST } else { rule };
        match gap {
            _ if gap + line.chars(1) < line.t15() => (Rule::RTU_T15_OK, true),
            _ if gap < line.t15() => (unless_fast(Rule::RTU_T15_NEAR), true),
            _ if gap <= line.t35() => (unless_fast(Rule::RTU_T15), false),
            _ => (Rule::RTU_T35_SPLIT, false),
        }
    }

    pub(super) fn rtu_gap(&self, gap: Duration) -> Framed {
        let (blur, band) = (self.setting.blur, self.rtu_band(gap));
        let is_clear = [gap.saturating_sub(blur), gap + blur].iter().all(|end| self.rtu_band(*end) == band);
        match band {
            (rule, _) if !is_clear || self.setting.gaps == Gaps::Lost => Framed::Unknowable(rule),
            (rule, true) => Framed::Intact(Some(rule)),
            (rule, false) => Framed::Dropped(rule),
        }
    }

    pub(super) fn ascii_gap(&self, gap: Duration) -> Framed {
        let limit = self.ascii_timeout;
        let margin =
            if self.setting.gaps == Gaps::Exact { Duration::ZERO } else { self.setting.blur.max(ASCII_MARGIN) };
        match gap {
            _ if gap + margin < limit => Framed::Intact(Some(Rule::ASCII_GAP_OK)),
            _ if gap > limit + margin && self.setting.gaps != Gaps::Lost => Framed::Dropped(Rule::ASCII_TIMEOUT),
            _ => Framed::Unknowable(Rule::ASCII_TIMEOUT),
        }
    }
}
