import { testShortForm } from './short-form.js';

testShortForm('redis-stream');
