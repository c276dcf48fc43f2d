// The bench-io map on modbus-serial's stock servers.
//
//   modbus_serial_server.js tcp        prints tcp://127.0.0.1:PORT
//   modbus_serial_server.js rtu PORT   prints ready
//
// It exits when standard input closes.

"use strict";

const net = require("node:net");
const { ServerSerial, ServerTCP } = require("modbus-serial");

const HOST = "127.0.0.1";
const UNIT = 1;
const COUNT = 3000;

// The same pattern as in libmodbus_server.c.
const words = (table) => Array.from({ length: COUNT }, (_, a) => ((a + 1) * 40503 + table * 12345) & 0xffff);
const bits = (table) => words(table).map((word) => Boolean((word >> 9) & 1));
const [coils, discrete, holding, input] = [bits(0), bits(1), words(2), words(3)];

// The map is the application's, and this is how it refuses an address.
function mapped(address) {
    if (address >= COUNT) throw { modbusErrorCode: 2 };
    return address;
}

const vector = {
    getCoil: (address) => coils[mapped(address)],
    getDiscreteInput: (address) => discrete[mapped(address)],
    getHoldingRegister: (address) => holding[mapped(address)],
    getInputRegister: (address) => input[mapped(address)],
    setCoil: (address, value) => void (coils[mapped(address)] = value),
    setRegister: (address, value) => void (holding[mapped(address)] = value),
    readDeviceIdentification: () => ({ 0: "mbspec", 1: "bench-io", 2: "1.0" }),
};

function die(error) {
    console.error(error);
    process.exit(1);
}

// ServerTCP takes port 0 to mean 502, so a free port is found first.
function serveTcp() {
    const finder = net.createServer().listen(0, HOST, () => {
        const { port } = finder.address();
        finder.close(() => {
            const server = new ServerTCP(vector, { host: HOST, port });
            server.on("serverError", die).on("initialized", () => console.log(`tcp://${HOST}:${port}`));
        });
    });
}

function serveRtu(path) {
    const server = new ServerSerial(vector, { path, baudRate: 19200, unitID: UNIT });
    server.on("initialized", () => console.log("ready"));
}

const [link, path] = process.argv.slice(2);
if (link === "tcp") serveTcp();
else if (link === "rtu" && path) serveRtu(path);
else die("usage: modbus_serial_server.js tcp | rtu PORT");
process.stdin.on("end", () => process.exit(0)).resume();
