// Prints figures beside their targets, and fails the run where one is missed.

export function heading(title) {
  console.log(`\n${title}`);
}

export function timings(results) {
  for (const [name, { seconds, megabytes }] of Object.entries(results)) {
    console.log(`  ${name.padEnd(44)} ${seconds.toFixed(3).padStart(8)} s ${megabytes.toFixed(0).padStart(6)} MB`);
  }
}

export function figure(label, value, { atLeast, atMost } = {}) {
  const met = value >= (atLeast ?? -Infinity) && value <= (atMost ?? Infinity);
  const target = atLeast === undefined ? atMost !== undefined && `at most ${atMost}` : `at least ${atLeast}`;
  const verdict = target ? `   ${met ? 'ok' : 'MISSED'}: ${target}` : '';
  console.log(`  > ${label.padEnd(42)} ${value.toFixed(2).padStart(8)}${verdict}`);
  if (!met) process.exitCode = 1;
}
