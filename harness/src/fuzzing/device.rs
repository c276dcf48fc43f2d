use std::time::Duration;

use mbspec_scenarios::stimulus::frame;
use mbspec_simulator::{Output, PortKind, build};
use mbspec_wire::{Framing, Header};

use super::{Choices, PROFILES};

/// Around a character, t1.5, t3.5, the ASCII timeout, and the models' watchdogs and delays.
const PAUSES_US: [u64; 10] = [0, 1, 573, 1_000, 2_100, 30_000, 300_000, 1_100_000, 70_000_000, 10_000_000_000];

/// The reference device with each bundled profile: whatever arrives and whenever, it sends only intact frames.
pub fn device(data: &[u8]) {
    let mut choices = Choices(data);
    let profile = choices.one_of(&PROFILES);
    let framing = *choices.one_of(profile.links.as_deref().unwrap_or(&Framing::ALL));
    let kind = PortKind { framing, line: profile.line(framing), batched: choices.flag() };
    let (unit, mut now) = (profile.unit.unwrap_or(1), Duration::ZERO);
    let mut device = build(profile, unit, &[]).unwrap();
    let mut port = device.open(kind, now);
    while let Some(open) = port.filter(|_| choices.are_left()) {
        match choices.byte() % 8 {
            0 => device.on_bytes(open, choices.bytes(), now),
            1 => {
                let name = input_name(&mut choices);
                _ = device.set_input(&name, i32::from_le_bytes([(); 4].map(|()| choices.byte())), now);
            }
            choice => {
                let header = Header { unit: if choice == 2 { choices.byte() } else { unit }, transaction: 1 };
                device.on_bytes(open, &frame(framing, header, choices.bytes()), now);
            }
        }
        now += Duration::from_micros(*choices.one_of(&PAUSES_US));
        let outputs: Vec<_> = std::iter::from_fn(|| device.poll(open, now)).collect();
        for output in &outputs {
            if let Output::Bytes(bytes) = output {
                assert_eq!(framing.decode(bytes).err(), None, "{bytes:02X?}");
            }
        }
        if outputs.contains(&Output::Close) {
            device.close(open);
            port = device.open(kind, now);
        } else {
            assert!(device.next_deadline(open).is_none_or(|deadline| deadline > now), "a server would spin");
        }
    }
}

fn input_name(choices: &mut Choices<'_>) -> String {
    const NAMES: &str = "sensor.# sensor.#.short sensor.#.open range_checks reset slots slot.#.module slot.#.io_code \
        slot.#.input slot.#.input.# field_power fnbus_status dip rotary power_cycle";
    let name = choices.one_of(&Vec::from_iter(NAMES.split(' '))).chars();
    name.map(|c| if c == '#' { (choices.byte() % 66).to_string() } else { c.to_string() }).collect()
}
