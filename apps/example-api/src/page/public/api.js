const tokens = new Map();

async function send(method, path, body, token) {
  const response = await fetch(path, {
    method,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
    },
    body: body && JSON.stringify(body),
  }).catch(() => {
    throw new Error('The server does not answer. Is `npm start` still running?');
  });
  const answer = response.status === 204 ? undefined : await response.json();
  if (response.ok) return answer;
  throw Object.assign(new Error([answer.message].flat().join('. ')), { status: response.status });
}

/** Calls the API as a demo user: `call('demo-east', 'GET /contacts')`. It signs in when it must. */
export async function call(username, route, body) {
  const [method, path] = route.split(' ');
  if (tokens.has(username)) {
    try {
      return await send(method, path, body, tokens.get(username));
    } catch (error) {
      if (error.status !== 401) throw error;
    }
  }
  const { accessToken } = await send('POST', '/auth/login', { username, password: 'demo' });
  tokens.set(username, accessToken);
  return send(method, path, body, accessToken);
}
