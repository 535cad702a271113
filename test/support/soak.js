/** How often to repeat a trial that depends on chance. `FUZZ_RUNS=100 npm test -- WORD` makes a long run of it. */
export const soaked = (count) => count * Number(process.env.FUZZ_RUNS ?? 1);
