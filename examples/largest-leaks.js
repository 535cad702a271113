// The library API at work. usage: node examples/largest-leaks.js FILE
import { report, UserError } from 'mdtool';

try {
  const { captures } = await report([process.argv[2]]);
  for (const { source, leaks } of captures) {
    for (const { bytes, frames, blame } of leaks.slice(0, 3)) {
      console.log(`${source}: ${bytes} bytes from ${frames[blame ?? 0]?.function ?? 'an unknown function'}`);
    }
  }
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
}
