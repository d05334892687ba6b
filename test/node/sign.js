// Prints a key set and a token for each of $ALGORITHMS, made by jose.
import { exportJWK, generateKeyPair, SignJWT } from 'jose';

const keys = [];
const tokens = {};
for (const alg of process.env.ALGORITHMS.split(' ')) {
  const { publicKey, privateKey } = await generateKeyPair(alg);
  keys.push({ ...(await exportJWK(publicKey)), kid: alg });
  tokens[alg] = await new SignJWT(JSON.parse(process.env.CLAIMS)).setProtectedHeader({ alg, kid: alg }).sign(privateKey);
}
console.log(JSON.stringify({ keys, tokens }));
