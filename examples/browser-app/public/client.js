// authorizedFetch returns a fetch that sends an access token, and gets one when
// it has to. Use it for calls to the gateway only. All tabs share one session.
export function authorizedFetch({ publicToken, endpoints = '/auth' }) {
	const key = `authgate ${endpoints} ${publicToken}`;
	const load = () => stored('readonly', (store) => store.get(key));

	// The timeout keeps a call that hangs from holding the lock for good.
	const post = (name, fields) =>
		fetch(`${endpoints}/${name}`, { method: 'POST', body: new URLSearchParams(fields), signal: AbortSignal.timeout(30_000) });

	// A refresh token works once, so calls and tabs take turns. The first one
	// renews, and the others find its tokens.
	const replace = (refused) => navigator.locks.request(key, async () => {
		const current = await load();
		if (current && current.access_token !== refused?.access_token) return current;

		let response = current && await post('renew', { refresh_token: current.refresh_token });
		if (!response || isRefusal(response)) response = await post('upgrade', { public_token: publicToken });
		// After a 429 or a 503 the session is kept, and the next call tries again.
		if (!response.ok) throw new Error(`authgate answered ${response.status}: ${await response.text()}`);

		const tokens = await response.json();
		await stored('readwrite', (store) => store.put(tokens, key));
		return tokens;
	});

	return async (resource, options) => {
		const request = new Request(resource, options);
		const attempt = (tokens) => {
			const copy = request.clone();
			copy.headers.set('Authorization', `Bearer ${tokens.access_token}`);
			return fetch(copy);
		};
		const tokens = await load() ?? await replace();
		const response = await attempt(tokens);
		return isRefusal(response) ? attempt(await replace(tokens)) : response;
	};
}

// 401: the token has ended. 406: it is bound to another address or user agent.
const isRefusal = (response) => response.status === 401 || response.status === 406;

// stored runs one IndexedDB request to its commit. With localStorage, a tab
// could get the lock before it sees the last write, and reuse a refresh token.
function stored(mode, use) {
	return new Promise((resolve, reject) => {
		const opening = indexedDB.open('authgate');
		opening.onupgradeneeded = () => opening.result.createObjectStore('tokens');
		opening.onerror = () => reject(opening.error);
		opening.onsuccess = () => {
			const transaction = opening.result.transaction('tokens', mode);
			const request = use(transaction.objectStore('tokens'));
			transaction.oncomplete = () => resolve(request.result);
			transaction.onabort = () => reject(transaction.error);
			opening.result.close(); // once the transaction is over
		};
	});
}
