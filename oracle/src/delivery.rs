//! How a correct receiver takes a stimulus: its framing and its address, before any PDU is looked at.

mod receiver;

use std::time::Duration;

use mbspec_scenarios::Rule;
use mbspec_scenarios::profile::Gateway;
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::{BROADCAST, Framing, function};

use self::receiver::{Framed, Receiver};
use super::prediction::is_restart;
use super::{Delivery, Doubt, Oracle, Outcomes, Prediction, Sent};

const ASCII_TIMEOUT: Duration = Duration::from_secs(1);

const LAST_UNIT: u8 = 247;

impl Oracle {
    pub fn predict(&self, stimulus: &Stimulus) -> Prediction {
        let delimiter = self.delimiter_of(&stimulus.bytes);
        let receiver = Receiver { setting: self.setting, delimiter, ascii_timeout: self.ascii_timeout() };
        let (sent, framed) = receiver.take(stimulus);
        let prediction = match (framed, &sent) {
            (Framed::Intact(shape), Some(sent)) => {
                let prediction = self.addressed(sent);
                let is_mild = shape == Some(Rule::RTU_T15_OK) && self.setting.line.has_fixed_gaps();
                Prediction { reply_rule: shape.or(prediction.reply_rule), shape, is_mild, ..prediction }
            }
            (Framed::Intact(_), None) => {
                Prediction { delivery: Delivery::Open, ..Prediction::open(Rule::PDU_LEN_SHORT) }
            }
            (Framed::Dropped(rule), _) => Prediction::unanswered(self.setting.framing, Delivery::Ignored, rule),
            (Framed::ForeignExchange, _) => Prediction {
                is_whole: false,
                ..Prediction::unanswered(self.setting.framing, Delivery::Foreign, Rule::SER_FOREIGN_TRAFFIC)
            },
            (Framed::Open(rule), _) => Prediction { delivery: Delivery::Open, ..Prediction::open(rule) },
            (Framed::Unknowable(rule), _) => {
                let doubt = Doubt::too_coarse();
                Prediction { delivery: Delivery::Open, open: None, doubt: Some(doubt), ..Prediction::open(rule) }
            }
        };
        Prediction { sent, is_in_pieces: !stimulus.splits.is_empty(), delimiter, ..prediction }
    }

    pub fn ascii_timeout(&self) -> Duration {
        self.profile.serial.ascii_timeout.unwrap_or(ASCII_TIMEOUT)
    }

    fn addressed(&self, sent: &Sent) -> Prediction {
        let unit = sent.header.unit;
        match unit {
            _ if self.is_listening_only && !is_restart(&sent.pdu) => {
                Prediction::unanswered(self.setting.framing, Delivery::Ignored, Rule::PDU_FC08_LISTEN_MUTE)
            }
            BROADCAST if self.setting.framing.is_serial() => self.broadcast(sent),
            _ if unit == self.setting.unit => self.legal(sent),
            _ if let (Some(gateway), Framing::Tcp) = (&self.profile.gateway, self.setting.framing) => {
                routed(gateway, unit)
            }
            _ if !self.setting.framing.is_serial() => {
                let rule =
                    [(0x00, Rule::TCP_UNIT_ZERO), (0xFF, Rule::TCP_UNIT_FF)].into_iter().find(|(id, _)| *id == unit);
                // Another unit id may lead to another map, so any of a server's own refusals will do.
                let served = Outcomes::NORMAL | Outcomes::exceptions(&[1, 2, 3]);
                let open = Prediction { is_whole: true, ..Prediction::open(Rule::TCP_UNIT_OTHER) };
                Prediction { delivery: Delivery::Open, ..rule.map_or(open, |(_, rule)| Prediction::new(served, rule)) }
            }
            ..=LAST_UNIT => Prediction::unanswered(self.setting.framing, Delivery::Foreign, Rule::SER_ADDR_OTHER),
            _ => Prediction { delivery: Delivery::Foreign, ..Prediction::open(Rule::SER_ADDR_RESERVED) },
        }
    }

    fn broadcast(&self, sent: &Sent) -> Prediction {
        let (code, is_valid) = (sent.pdu[0], self.legal(sent).is_valid);
        let rule = match (is_valid, function::is_write(code) || code == function::DIAGNOSTICS) {
            (false, _) => Rule::SER_BCAST_ERROR,
            (true, true) => Rule::SER_BCAST_SILENT,
            (true, false) => Rule::SER_BCAST_READ,
        };
        Prediction { is_valid, ..Prediction::unanswered(self.setting.framing, Delivery::Broadcast, rule) }
    }
}

/// A request for another unit id than the one under test, at a gateway.
fn routed(gateway: &Gateway, unit: u8) -> Prediction {
    let open = |rule| Prediction { is_whole: true, ..Prediction::open(rule) };
    let prediction = match unit {
        _ if gateway.absent_unit == Some(unit) => Prediction::new(Outcomes::exceptions(&[0x0B]), Rule::GW_NO_TARGET),
        _ if gateway.unrouted_unit == Some(unit) => Prediction::new(Outcomes::exceptions(&[0x0A]), Rule::GW_NO_PATH),
        _ if gateway.units.contains(&unit) => {
            Prediction::new(Outcomes::NORMAL | Outcomes::exceptions(&[1, 2, 3]), Rule::GW_ROUTE)
        }
        BROADCAST => open(Rule::GW_UNIT_ZERO),
        1..=LAST_UNIT => open(Rule::TCP_UNIT_OTHER),
        _ => open(Rule::GW_UNIT_HIGH),
    };
    Prediction { delivery: Delivery::Open, ..prediction }
}
