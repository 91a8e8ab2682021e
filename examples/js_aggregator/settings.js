// The command line. The market's flags have the names and defaults of a scenario's keys.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";

const USAGE = `Usage: node server.js --name NAME --bus BUS (--listen | --coordinator) HOST:PORT
         --start 2015-06-16T00:00:00-04:00 [--hours 72] [--tail-hours 24] [--slot-minutes 15] [--tls DIR] [--out out]`;

function check(condition, message) {
  if (!condition) throw new Error(message);
}

function whole(number, least, message) {
  check(Math.abs(number - Math.round(number)) < 1e-4 && Math.round(number) >= least, message);
  return Math.round(number);
}

function readClock(flags) {
  check(/T.*(Z|[+-]\d\d:\d\d)$/.test(flags.start), "--start must be a time with its UTC offset.");
  const slotSeconds = 60 * whole(Number(flags["slot-minutes"]), 1, "--slot-minutes must be a whole number above 0.");
  const slotsIn = (flag, least) => whole((flags[flag] * 3600) / slotSeconds, least, `--${flag} must be whole slots.`);
  return {
    startUnixSeconds: whole(Date.parse(flags.start) / 1000, -Infinity, "--start must be in ISO 8601."),
    slotSeconds,
    slots: slotsIn("hours", 1) + slotsIn("tail-hours", 0),
    arrivalSlots: slotsIn("hours", 1),
    timezone: "UTC",
  };
}

function readTls({ tls, listen, coordinator }) {
  if (tls === undefined) {
    const isLoopback = /^(localhost|127\.0\.0\.1|\[::1\]):\d+$/.test(listen ?? coordinator);
    check(isLoopback, `Without --tls, --${listen ? "listen" : "coordinator"} must be on loopback.`);
    return undefined;
  }
  const read = (file) => readFileSync(join(tls, file));
  return { authority: read("ca.crt"), certificate: read("party.crt"), key: read("party.key") };
}

export function readSettings(args) {
  const names = ["name", "bus", "listen", "coordinator", "start", "hours", "tail-hours", "slot-minutes", "tls", "out"];
  const options = Object.fromEntries(names.map((name) => [name, { type: "string" }]));
  try {
    const flags = {
      hours: 72,
      "tail-hours": 24,
      "slot-minutes": 15,
      out: "out",
      ...parseArgs({ args, options }).values,
    };
    for (const name of ["name", "bus", "start"]) check(flags[name], `--${name} is missing.`);
    check(!flags.listen !== !flags.coordinator, "Give one of --listen and --coordinator.");
    const bus = whole(Number(flags.bus), 0, "--bus must be a bus's number.");
    return {
      name: flags.name,
      bus,
      listen: flags.listen,
      coordinator: flags.coordinator,
      out: flags.out,
      clock: readClock(flags),
      tls: readTls(flags),
    };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}
