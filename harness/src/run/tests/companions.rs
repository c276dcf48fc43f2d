//! What each quirk is held to beside its own rule: the further rules that it really breaks.

use mbspec_simulator::quirks::Quirk;

use crate::config::is_named;

/// Globs of quirks, each with globs of rules.
const ALSO_BROKEN: &[(&str, &str)] = &[
    // The warnings of legal oddities.
    ("own-limits-*", "PDU-FC*-MAX"),
    ("foreign-reply-timeout deaf-after-foreign-request needs-a-rest", "RTU-T35-READY"),
    ("unbiased-bus zero-after-reply", "RTU-FRAME"),
    ("one-connection-*", "TCP-CONN-EVICT"),
    ("fc08-only-loopback", "CNT-PRESENT"),
    // One wrong outcome breaks a general rule and a particular one.
    ("bad-address-as-failure", "PDU-FC*-ADDR PDU-FC*-WRAP"),
    ("bad-quantity-as-failure", "PDU-FC*-QTY*"),
    ("quantity-before-function", "PDU-FC-UNSUPPORTED"),
    ("*-stored-despite-*", "PDU-FC05-VALUE PDU-FC*-WRAP PDU-FC23-NO-PARTIAL"),
    ("fc16-wrapped-part-stored", "PDU-ORDER-NO-EFFECT"),
    ("fc04-one-too-many", "PDU-MAX-SIZE"),
    ("gateway-own-unit-id", "TCP-UNIT-ECHO"),
    ("reply-twice reply-repeated-later exception-sent-twice", "SER-UNSOLICITED"),
    ("text-mode-driver", "RTU-FRAME"),
    ("first-*request*-only", "TCP-KEEP-OPEN"),
    // An intact request goes unanswered.
    (
        "unsupported-function-ignored fc08-restart-unanswered fc08-delimiter-not-changed no-gap-allowed colon-must-be-first colon-lost-after-cr
         ascii-timeout-short timeout-ends-frame timer-ascii-90 tid-*-ignored one-read-one-request two-reads-at-most",
        "PDU-REPLY-ONE",
    ),
    ("reboots-* outage-* slow-turnaround timer-ready-110", "PDU-REPLY-ONE"),
    ("reboots-on-short-pdu", "PDU-LEN-SHORT"),
    ("reboots-in-three-ways", "PDU-FC-UNSUPPORTED PDU-FC*-QTY* PDU-FC20-BYTECOUNT SER-FOREIGN-TRAFFIC"),
    // The device stops serving.
    ("deaf-after-bad-crc overrun-hangs connections-leak fifth-connection-crashes dies-of-*", "TARGET-ALIVE"),
    ("exception-0b-after-20 later-writes-fail", "PROFILE-FUNCTION"),
    ("leftover-bytes", "TARGET-ALIVE"),
    ("runt-awaits-long-frame", "RTU-RESYNC"),
    ("connections-leak", "TCP-RECONNECT"),
    // The same mistake in the firmware shows under several stimuli.
    ("fc0?-bad-address-as-bad-value", "PDU-FC0?-WRAP"),
    ("write-shows-*late write-reverts keeps-low-byte later-writes-ignored", "PDU-FC??-EFFECT"),
    ("fc01-spare-byte", "PDU-FC01-BIT-ORDER"),
    ("fc23-writes-only-one", "PDU-FC23-ADDR"),
    ("fc23-low-byte-count", "PDU-FC23-QTY-WRITE"),
    ("fc08-loopback-of-zeros", "PDU-FC08-QUERY-LONG"),
    ("fc08-listen-only-ended-by-clear function-before-address", "PDU-FC08-LISTEN-MUTE"),
    ("fc08-listen-only-not-entered", "PDU-FC08-LISTEN-EXIT"),
    ("error-count-skips-damaged", "CNT-COMM-ERR-CHAR"),
    ("fc11-takes-itself", "PDU-FC11-COUNT"),
    ("fc2?-first-group-only", "PDU-FC2?-REFTYPE PDU-FC21-ADDR PDU-MAX-SIZE"),
    ("any-address function-before-address", "SER-FOREIGN-TRAFFIC"),
    ("foreign-write-obeyed", "CNT-SERVER-MSG"),
    ("broadcast-*answered broadcast-refused", "CNT-NO-RESP PDU-FC12-EVENT-RX"),
    ("crc-unchecked crc-low-byte-only crc-zero-accepted truncated-refused bad-crc-answered-late", "RTU-GLUED RTU-T35-SPLIT RTU-TRUNCATED"),
    ("no-gap-allowed t15-not-fixed", "RTU-T15-NEAR RTU-T15-OK"),
    ("gaps-ignored", "RTU-T15"),
    ("colon-must-be-first", "ASCII-RESTART"),
    ("timeout-ends-frame", "ASCII-GAP-OK"),
    ("pipeline-shorter-than-stated", "TCP-PIPELINE-OVER"),
    ("gateway-one-target", "GW-NO-PATH"),
    // Its reply runs into our LF, and with another delimiter it never finds the end of a frame again.
    ("cr-ends-frame", "ASCII-FRAME ASCII-RESTART ASCII-TIMEOUT ASCII-BAD-END PDU-FC08-DELIMITER TARGET-ALIVE"),
    // The longest ASCII frame cuts its reply short.
    ("fc17-reply-too-long fc04-one-too-many", "ASCII-FRAME"),
    // These two keep the rule, but their bytes are those of a device that breaks it.
    ("fc16-reply-cut-short", "PDU-EXC-FORM"),
    ("fc08-restart-unanswered", "PDU-FC08-SUB-UNSUPPORTED"),
];

/// Whether the quirk may draw a finding under the rule.
pub(super) fn breaks(quirk: &Quirk, rule: &str) -> bool {
    let names = |globs: &str, name: &str| globs.split_whitespace().any(|glob| is_named(name, glob));
    !quirk.is_legal && quirk.rule.id() == rule
        || ALSO_BROKEN.iter().any(|(quirks, rules)| names(quirks, &quirk.name) && names(rules, rule))
}
