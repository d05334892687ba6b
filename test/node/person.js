// Plays a person with a browser at oidc-provider's login and consent pages.

// signIn returns the code with which the provider sends the person back to redirectUrl.
export async function signIn(authorizationUrl, redirectUrl, login) {
  const cookies = new Map();
  let url = authorizationUrl;
  let form;
  for (let pages = 0; !url.href.startsWith(redirectUrl); pages++) {
    const response = await fetch(url, {
      method: form ? 'POST' : 'GET',
      body: form,
      headers: { cookie: [...cookies.values()].join('; ') },
      redirect: 'manual',
    });
    for (const line of response.headers.getSetCookie()) cookies.set(line.split('=')[0], line.split(';')[0]);
    const page = await response.text();
    const next = response.headers.get('location') ?? page.match(/<form[^>]* action="([^"]+)"/)?.[1];
    if (!next || pages > 20) throw new Error(`the sign-in is stuck at ${url.pathname}, with status ${response.status}`);
    const prompt = page.match(/name="prompt" value="(\w+)"/)?.[1];
    form = prompt && new URLSearchParams({ prompt, login, password: 'any' });
    url = new URL(next, url);
  }
  if (!url.searchParams.has('code')) throw new Error(`the provider refuses: ${url.searchParams.get('error')}`);
  return url.searchParams.get('code');
}
