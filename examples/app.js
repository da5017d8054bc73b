// Adds a route and an authorizer to the command: fanwire --app examples/app.js --public-channels lobby

/** Stands for your application's session store. */
const users = new Map([['demo-session', 'demo']]);

/** @type {import('fanwire').Setup} */
export default function setup(app) {
  app.authorize(({ ctx }) => {
    const user = users.get(ctx.cookies.get('session'));
    return user ? { user, channels: [`users.${user}`] } : undefined;
  });

  app.router.post('/wave', async (ctx) => {
    const user = users.get(ctx.cookies.get('session'));
    if (!user) ctx.throw(401, 'sign in first');
    await app.publish('lobby', { user }, { event: 'wave' });
    ctx.status = 204;
  });
}
