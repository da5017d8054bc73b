/** Says which process answered, and takes a subscriber's token as its user's name. */
export default (app) => {
  if (process.send && process.env.FAIL_IN_WORKER) throw new Error('no database');
  app.use((ctx, next) => {
    ctx.set('X-Pid', String(process.pid));
    return next();
  });
  app.authorize(({ token }) => ({ user: token, channels: ['*'] }));
};
