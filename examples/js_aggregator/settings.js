// The command line. The market's flags have the names and defaults of a scenario's keys.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";

const USAGE = `Usage: node server.js --name NAME --bus BUS --listen HOST:PORT --start 2015-06-16T00:00:00-04:00
         [--hours 72] [--tail-hours 24] [--slot-minutes 15] [--tls DIR] [--out out]`;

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

function readTls({ tls, listen }) {
  if (tls === undefined) {
    check(/^(localhost|127\.0\.0\.1|\[::1\]):\d+$/.test(listen), "Without --tls, --listen must be on loopback.");
    return undefined;
  }
  const read = (file) => readFileSync(join(tls, file));
  return { authority: read("ca.crt"), certificate: read("party.crt"), key: read("party.key") };
}

export function readSettings(args) {
  const names = ["name", "bus", "listen", "start", "hours", "tail-hours", "slot-minutes", "tls", "out"];
  const options = Object.fromEntries(names.map((name) => [name, { type: "string" }]));
  try {
    const flags = {
      hours: 72,
      "tail-hours": 24,
      "slot-minutes": 15,
      out: "out",
      ...parseArgs({ args, options }).values,
    };
    for (const name of ["name", "bus", "listen", "start"]) check(flags[name], `--${name} is missing.`);
    const bus = whole(Number(flags.bus), 0, "--bus must be a bus's number.");
    return {
      name: flags.name,
      bus,
      listen: flags.listen,
      out: flags.out,
      clock: readClock(flags),
      tls: readTls(flags),
    };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}
