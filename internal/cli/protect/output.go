package protect

import "fmt"

// Running describes a gateway that has started.
type Running struct {
	URL      string `json:"url"`
	Listen   string `json:"listen"`
	Upstream string `json:"upstream"`
	Key      string `json:"key,omitempty"`
	Hash     string `json:"hash,omitempty"`
}

// Printed is the answer to --print.
type Printed struct {
	Caddyfile string `json:"caddyfile"`
	Key       string `json:"key,omitempty"`
	Hash      string `json:"hash,omitempty"`
}

func (p *Plan) madeHash() string {
	if p.Key == "" {
		return ""
	}
	return p.Settings.APIKeys[0].Hashes[0]
}

// Running is what to show once the gateway listens.
func (p *Plan) Running() Running {
	return Running{p.listen.url(), p.listen.String(), p.upstream, p.Key, p.madeHash()}
}

// Printed is what to show in place of running.
func (p *Plan) Printed() Printed { return Printed{p.Caddyfile(), p.Key, p.madeHash()} }

// Text shows where the gateway is, and a key that was made.
func (r Running) Text() string {
	text := fmt.Sprintf("Protecting %s on %s, over plain HTTP.\n", r.Upstream, r.Listen)
	if r.Key != "" {
		text += fmt.Sprintf("\nThis key is shown only once:\n\n\tcurl -H \"Authorization: Bearer %s\" %s/\n\nTo keep it next time, add --key-hash %s\n", r.Key, r.URL, r.Hash)
	}
	return text + "\nCtrl-C stops the gateway.\n"
}

// Text is the Caddyfile alone, to be redirected into a file.
func (p Printed) Text() string { return p.Caddyfile }

// Aside is what belongs on the terminal but not in the file.
func (p Printed) Aside() string {
	if p.Key == "" {
		return ""
	}
	return "Key: " + p.Key + "\nThe key is shown only this once; the Caddyfile has its hash.\n"
}
