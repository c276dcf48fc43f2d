//! Third-party clients against `mbspec serve`.

use tokio_modbus::client::{Context, Reader, Writer, rtu, tcp};
use tokio_modbus::{ExceptionCode, Slave};

use crate::support::mbspec::Served;
use crate::support::peers::runtime;
use crate::support::{PATIENCE, socket_address};

async fn exercise(mut client: Context) -> Result<(), Box<dyn std::error::Error>> {
    let coils: Vec<_> = (0..1968).map(|n| n % 3 == 0).collect();
    client.write_multiple_coils(5, &coils).await??;
    assert_eq!(client.read_coils(5, 1968).await??, coils);
    client.write_single_coil(6, true).await??;
    assert_eq!(client.read_coils(5, 3).await??, [true, true, false]);

    let registers: Vec<_> = (0..123).map(|n| 0x8001 + n * 257).collect();
    client.write_multiple_registers(2877, &registers).await??;
    assert_eq!(client.read_holding_registers(2877, 123).await??, registers);
    // The specification's own example of a mask write.
    client.write_single_register(4, 0x12).await??;
    client.masked_write_register(4, 0xF2, 0x25).await??;
    assert_eq!(client.read_write_multiple_registers(4, 2, 5, &[0xBEEF]).await??, [0x17, 0xBEEF]);

    // These are the generic profile's initial values.
    assert_eq!(client.read_discrete_inputs(0, 4).await??, [true, false, true, true]);
    assert_eq!(client.read_input_registers(0, 2).await??, [0x0102, 0x0304]);
    assert_eq!(client.read_holding_registers(2999, 2).await?, Err(ExceptionCode::IllegalDataAddress));
    Ok(())
}

#[rstest::rstest]
fn tokio_modbus_uses_every_data_function(#[values("tcp", "rtu+tcp")] link: &str) {
    let served = Served::on(link);
    runtime().block_on(async {
        let stream = tokio::net::TcpStream::connect(socket_address(&served.target)).await.unwrap();
        let client =
            if link == "tcp" { tcp::attach_slave(stream, Slave(1)) } else { rtu::attach_slave(stream, Slave(1)) };
        tokio::time::timeout(PATIENCE, exercise(client)).await.unwrap().unwrap();
    });
}

#[cfg(unix)]
mod programs {
    use std::process::Command;

    use rstest::rstest;

    use super::*;
    use crate::support::cable::Cable;
    use crate::support::mbspec::{Finished, finish};
    use crate::support::peers::{peers_dir, python};

    #[rstest]
    #[ignore = "needs ci/test"]
    fn pymodbus_uses_every_data_function(#[values("tcp", "rtu", "ascii", "rtu+tcp", "ascii+tcp")] link: &str) {
        let served = Served::on(link);
        let run = finish(Command::new(python()).arg(peers_dir().join("pymodbus_client.py")).arg(&served.target));
        assert_eq!(run.assert_exit(0).stdout, "ok\n");
    }

    /// `link` is mbpoll's options for the link, and `place` its host or device.
    fn assert_mbpoll_is_served(link: &[&str], place: &str) {
        let mbpoll = |options: &[&str], values: &[&str]| {
            finish(
                Command::new("mbpoll").args(link).args(["-1", "-0", "-o", "10"]).args(options).arg(place).args(values),
            )
        };
        let values = |run: Finished| -> Vec<String> {
            let run = run.assert_exit(0);
            run.stdout.lines().filter_map(|line| Some(line.split_once("]:")?.1.trim().to_owned())).collect()
        };
        // One value is written with function 5 or 6, and several with 15 or 16.
        for (table, written) in [("0", &["1"][..]), ("0", &["0", "1", "1"]), ("4", &["4660"]), ("4", &["7", "8", "9"])]
        {
            mbpoll(&["-t", table, "-r", "10"], written).assert_exit(0);
            assert_eq!(values(mbpoll(&["-t", table, "-r", "10", "-c", &written.len().to_string()], &[])), written);
        }
        assert_eq!(values(mbpoll(&["-t", "1", "-r", "0", "-c", "4"], &[])), ["1", "0", "1", "1"]);
        assert_eq!(values(mbpoll(&["-t", "3:hex", "-r", "0", "-c", "2"], &[])), ["0x0102", "0x0304"]);
        let refused = mbpoll(&["-t", "4", "-r", "3000"], &[]);
        assert!(refused.stderr.contains("Illegal data address"), "{refused}");
    }

    /// No parity: a pty has none, and libmodbus may fail when it asks for it.
    const RTU: [&str; 4] = ["-m", "rtu", "-P", "none"];

    #[test]
    #[ignore = "needs ci/test"]
    fn mbpoll_is_served_over_tcp() {
        let served = Served::on("tcp");
        let address = socket_address(&served.target);
        assert_mbpoll_is_served(&["-m", "tcp", "-p", &address.port().to_string()], &address.ip().to_string());
    }

    #[test]
    #[ignore = "needs ci/test"]
    fn mbpoll_is_served_on_a_new_pty() {
        let served = Served::on("rtu");
        assert_mbpoll_is_served(&RTU, served.target.split([':', '?']).nth(1).unwrap());
    }

    #[test]
    #[ignore = "needs ci/test"]
    fn mbpoll_is_served_on_an_existing_port() {
        let cable = Cable::new();
        let [near, far] = cable.paths();
        let _served = Served::start(&[&format!("rtu:{far}")]);
        assert_mbpoll_is_served(&RTU, near);
    }
}
