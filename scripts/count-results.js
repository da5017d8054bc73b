// Prints CI's closing line from vitest's JSON report and the names of the steps that failed.
// Usage: node scripts/count-results.js REPORT [STEP...]
import { existsSync, readFileSync } from 'node:fs';

const [report, ...failedSteps] = process.argv.slice(2);
const files = existsSync(report) ? JSON.parse(readFileSync(report, 'utf8')).testResults : [];

let passed = 0;
const failures = [];
for (const { name, status, assertionResults: tests } of files) {
  // A skipped test counts as failed, and so does a file that broke outside its tests.
  const others = tests.filter((test) => test.status !== 'passed');
  passed += tests.length - others.length;
  failures.push(...others.map((test) => `${test.status}: ${name}: ${test.fullName}`));
  if (status !== 'passed' && others.length === 0) failures.push(`failed: ${name}`);
}
// The test step also fails on an unhandled error, which belongs to no test.
const steps = failedSteps.filter((step) => step !== 'test' || failures.length === 0);
failures.push(...steps.map((step) => `failed: the ${step} step`));
if (passed === 0 && failures.length === 0) failures.push('failed: no test ran');

console.log([...failures, `${passed} passed, ${failures.length} failed`].join('\n'));
process.exitCode = failures.length > 0 ? 1 : 0;
