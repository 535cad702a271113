export const STYLE = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --ink: #1b1f24; --soft: #59626d; --line: #d9dee4;
  --red: #b3261e; --amber: #855a00; --blue: #0b5cad; --green: #1a6e36; --mark: #fff3cd; }
@media (prefers-color-scheme: dark) { :root { --page: #111418; --card: #1a1f25; --ink: #e6e9ed; --soft: #a3adb8;
  --line: #333b44; --red: #ff8f87; --amber: #e8b84d; --blue: #7cb8ff; --green: #6fd38d; --mark: #3a3217; } }
body { margin: 0; background: var(--page); color: var(--ink); font: 15px/1.5 system-ui, sans-serif; }
main { max-width: 68rem; margin: auto; padding: 2rem 1rem; overflow-wrap: anywhere; }
h1 { margin: 0 0 1rem; font-size: 1.7rem; line-height: 1.25; }
h2 { margin: 0; font-size: 1.1rem; }
h3 { margin: 1.5rem 0 .5rem; font-size: 1rem; }
p { margin: .4rem 0; }
a { color: var(--blue); }
section { margin-top: 1.5rem; padding: 1.25rem; background: var(--card); border: 1px solid var(--line); border-radius: 10px; }
th, td { padding: .2rem 1.5rem .2rem 0; text-align: left; }
details { padding: .5rem 0; border-top: 1px solid var(--line); }
details > :not(summary) { margin-left: 1.1rem; }
summary { cursor: pointer; font-weight: 600; }
meter { width: 5rem; margin-right: .6rem; }
code, pre, ol { font: 13px/1.6 ui-monospace, Menlo, Consolas, monospace; }
code, pre { background: var(--page); border-radius: 4px; padding: .1rem .3rem; }
pre { padding: .5rem .75rem; white-space: pre-wrap; }
ol { margin: .25rem 0; padding-left: 2.5rem; }
small, .soft, li::marker { color: var(--soft); font-size: inherit; font-weight: 400; }
.blame { background: var(--mark); font-weight: 700; }
.errors, .leaks { color: var(--red); }
.unknown { color: var(--amber); }
.live { color: var(--blue); }
.clean { color: var(--green); }
`;
