import t from 'tap';
import { wantsColor } from '../../dist/src/reports/terminal.js';
import { table } from '../../dist/src/reports/text/layout.js';
import { formatBytes, formatShare, plural } from '../../dist/src/reports/units.js';

t.same([0, 1023, 1024, 10239, 1048575, -33017850].map(formatBytes), [
  '0 B',
  '1,023 B',
  '1.00 KiB',
  '10.0 KiB',
  '1.00 MiB',
  '-31.5 MiB',
]);
t.same([plural(1, 'block'), plural(1234567, 'block')], ['1 block', '1,234,567 blocks']);
t.same([formatShare(1, 1000), formatShare(999, 1000), formatShare(5, 5)], ['<1%', '99%', '100%']);
t.equal(table([{ title: 'N', align: 'right' }, { title: 'Name' }], [['100', 'a\nb']]), '  N  Name\n100  a\\x0ab');
t.same(
  [wantsColor({ isTTY: true }, {}), wantsColor({ isTTY: true }, { NO_COLOR: '1' }), wantsColor({}, {})],
  [true, false, false],
);
