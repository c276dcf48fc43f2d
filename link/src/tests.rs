//! What every medium owes to both of its users.

use std::io::{Read, Write};
use std::net::TcpListener;

use rstest::rstest;

use super::*;
use crate::serve::{self, Listener, Shared};

/// Only a broken link waits this long.
const PATIENCE: Duration = Duration::from_secs(10);

/// Function 0x41 is unknown, which is exception 01.
const TCP: [&[u8]; 2] = [&[0, 7, 0, 0, 0, 2, 1, 0x41], &[0, 7, 0, 0, 0, 3, 1, 0xC1, 1]];
const ASCII: [&[u8]; 2] = [b":0141BE\r\n", b":01C1013D\r\n"];

fn link_to(target: &str) -> Box<dyn Link> {
    new(&target.parse().unwrap(), &Profile::default(), 1, None).unwrap()
}

fn link_to_reference_device(place: &str) -> Box<dyn Link> {
    if place.starts_with("sim:") {
        return link_to(place);
    }
    let profile = Profile::default();
    let listener = Listener::open(&place.parse().unwrap(), &profile).unwrap();
    let (link, shared) = (link_to(&listener.target), Shared::new(mbspec_simulator::build(&profile, 1, &[]).unwrap()));
    std::thread::spawn(move || serve::serve(vec![listener], &shared));
    link
}

fn receive_exactly(link: &mut dyn Link, channel: Channel, length: usize) -> Vec<u8> {
    let mut received = Vec::new();
    while received.len() < length
        && let Arrival::Bytes(bytes) = link.receive(channel, link.now() + PATIENCE).unwrap()
    {
        received.extend(bytes);
    }
    received
}

#[rstest]
#[case("tcp://127.0.0.1:0", TCP)]
#[case("sim:tcp", TCP)]
#[case("sim:ascii", ASCII)]
#[cfg_attr(unix, case("ascii:pty?format=8N1", ASCII))]
fn one_link_serves_a_run_then_a_load_then_the_run_again(#[case] place: &str, #[case] exchange: [&[u8]; 2]) {
    let (mut link, [request, reply]) = (link_to_reference_device(place), exchange);
    let step = |link: &mut dyn Link| {
        let channel = link.connect(PATIENCE).unwrap();
        link.send(channel, request).unwrap();
        assert_eq!(receive_exactly(link, channel, reply.len()), reply);
        link.close(channel);
    };
    step(link.as_mut());

    let (lane, any, deadline) = (Channel(0), Awaited::Any { replies: 1 }, link.now() + PATIENCE);
    let (mut buffer, mut received) = (Vec::new(), Vec::<u8>::new());
    link.set_mode(Mode::Load);
    link.open(lane);
    while received.len() < reply.len() && link.now() < deadline {
        link.wait(any, deadline);
        while let Some((channel, input)) = link.next(any, &mut buffer) {
            assert_eq!(channel, lane);
            match input {
                Input::Opened => link.send(lane, request).unwrap(),
                Input::Bytes(count) => received.extend(&buffer[..count]),
                other => panic!("{other:?}"),
            }
        }
    }
    assert_eq!(received, reply);
    link.close(lane);
    link.set_mode(Mode::Lockstep);

    step(link.as_mut());
}

#[rstest]
fn a_reply_on_one_connection_keeps_while_another_is_awaited(#[values("tcp://127.0.0.1:0", "sim:tcp")] place: &str
) {
    let (mut link, [request, reply]) = (link_to_reference_device(place), TCP);
    let channels = [(); 2].map(|()| link.connect(PATIENCE).unwrap());
    assert_eq!(channels, [Channel(1), Channel(2)]);
    link.send(channels[0], request).unwrap();
    let deadline = link.now() + Duration::from_millis(20);
    assert_eq!(link.receive(channels[1], deadline).unwrap(), Arrival::Nothing);
    assert!(link.now() >= deadline);
    assert_eq!(receive_exactly(link.as_mut(), channels[0], reply.len()), reply);
}

#[test]
fn a_send_that_the_peer_does_not_take_is_given_up_and_ends_the_stream() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut link = link_to(&format!("tcp://{}", listener.local_addr().unwrap()));
    let (channel, bytes) = (link.connect(Duration::from_millis(300)).unwrap(), vec![0; 64 << 20]);
    link.send(channel, &bytes).unwrap();
    let (mut peer, mut taken) = (listener.accept().unwrap().0, Vec::new());
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    assert!((1..bytes.len()).contains(&peer.read_to_end(&mut taken).unwrap()));

    peer.write_all(b"bye").unwrap();
    drop(peer);
    assert_eq!(receive_exactly(link.as_mut(), channel, 4), b"bye");
    assert_eq!(link.receive(channel, Duration::ZERO).unwrap(), Arrival::Closed);
}

#[cfg(target_os = "linux")]
#[test]
fn a_port_stays_open_across_a_load_and_drops_what_came_in_between() {
    let (mut master, path) = os::open_pty().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let name = folder.path().join("port");
    std::os::unix::fs::symlink(path, &name).unwrap();
    let mut link = link_to(&format!("rtu:{}?format=8N1", name.display()));
    link.connect(PATIENCE).unwrap();
    // From here on it cannot be opened again.
    std::fs::remove_file(&name).unwrap();
    link.set_mode(Mode::Load);
    master.write_all(b"late").unwrap();
    link.set_mode(Mode::Lockstep);
    let channel = link.connect(PATIENCE).unwrap();
    master.write_all(b"next").unwrap();
    assert_eq!(receive_exactly(link.as_mut(), channel, 4), b"next");
}
