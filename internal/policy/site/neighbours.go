package site

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// Neighbours is what one gateway knows of the handlers around it. It is empty
// until [Survey], and stays so for a gateway that stands where no walk leads.
type Neighbours struct {
	host    Host
	server  *Server
	gateway *Gateway
	place   string
	// alone spares a request the search for what other gateways have left in it.
	alone bool

	// prospects are all that later handlers could make of the path that the gateway sees.
	prospects []prospect
	expected  map[string]bool
	// unsurveyed is set if there may be more.
	unsurveyed bool
	scripts    routes.Scripts
	// roots are the folders that are served behind the gateway.
	roots     []string
	errorsAct bool
	requeries bool

	// catchAlls are the paths that earlier rewrites put in place of any other,
	// each with the ways from the path as it was sent to the one that it replaces.
	catchAlls map[string][]chain
	// completed lead to the paths that an earlier try_files adds something to, such as .html.
	completed     []chain
	afterTryFiles bool
	lengthened    bool
	mounts        []mount
	prefix        string
}

type prospect struct {
	chain chain
	// when, unless nil, must hold for the path as it was sent.
	when *Condition
}

// mount is a prefix that is stripped before the gateway.
type mount struct {
	prefix string
	when   *Condition
}

// NewNeighbours is for a gateway in a server of this host. With nil, there is
// nothing around the gateway that it could know of.
func NewNeighbours(host Host) *Neighbours { return &Neighbours{host: host} }

// InCaddy reports whether the gateway has a host.
func (n *Neighbours) InCaddy() bool { return n.host != nil }

// ForgeableAddress is the cause and the fix where [Neighbours.AddressesAreForgeable].
const ForgeableAddress = "behind trusted_proxies a client can name its own address: add trusted_proxies_strict to the servers block"

// AddressesAreForgeable reports whether a client can name its own address.
func (n *Neighbours) AddressesAreForgeable() bool {
	return n.host != nil && n.host.AddressesAreForgeable()
}

// Place names the gateway by its site and its turn there, so a reload that changes its settings keeps the name.
func (n *Neighbours) Place() string { return n.place }

// Removed returns what gateways have taken out of r, or nil.
func (n *Neighbours) Removed(r *http.Request) *credentials.Removed {
	if n.alone {
		return nil
	}
	return n.host.Removed(r)
}

// StandAlone says, before the first request, that none can meet a gateway twice.
func (n *Neighbours) StandAlone() { n.alone = true }

// Trail returns what the limits of gateways have made of r, or nil.
func (n *Neighbours) Trail(r *http.Request) *ratelimit.Trail { return n.host.Trail(r) }

// Scripts says how the upstreams find a script in a path.
func (n *Neighbours) Scripts() routes.Scripts { return n.scripts }

// EndpointPrefix is what clients put before the paths of the gateway's endpoints.
func (n *Neighbours) EndpointPrefix() string { return n.prefix }

// Prefixes lists those that may be stripped before the gateway.
func (n *Neighbours) Prefixes() (prefixes []string) {
	for _, m := range n.mounts {
		if m.prefix != "" {
			addOnce(&prefixes, m.prefix)
		}
	}
	return prefixes
}

// Lengthened reports whether a rewrite may put something before the path that
// the gateway sees.
func (n *Neighbours) Lengthened() bool { return n.lengthened }

// Seen returns the URL that has reached the gateway. Where the site's root is
// the working folder, try_files leaves a path without its first slash.
func (n *Neighbours) Seen(r *http.Request) url.URL {
	seen := *r.URL
	if n.afterTryFiles && seen.Path != "" && seen.Path[0] != '/' {
		if _, sent := n.host.Sent(r); strings.HasPrefix(sent.Path, "/") {
			seen.Path = "/" + seen.Path
		}
	}
	return seen
}

// Asked returns the URL in whose place a rewrite such as try_files has put the
// page or the script that serves all paths, if one has.
func (n *Neighbours) Asked(r *http.Request, seen string) (asked url.URL, caught bool) {
	ways := n.catchAlls[seen]
	if len(ways) == 0 {
		return asked, false
	}
	_, sent := n.host.Sent(r)
	if asked = *sent; len(ways) > 1 || len(ways[0]) > 0 {
		var known bool
		if asked.Path, known = ways[0].apply(sent.Path, new(routes.Scratch)); !known || len(ways) > 1 || sent.RawPath != "" {
			asked = n.replayToGateway(r, seen)
		}
	}
	return asked, asked.Path != seen
}

// RoutesByAsked reports whether a catch-all path is a script that is told the
// one which was asked for.
func (n *Neighbours) RoutesByAsked(seen string) bool {
	return n.scripts.FastCGI && slices.Contains(n.scripts.Fronts, seen)
}

// Reworked reports whether a later handler may act on another path.
func (n *Neighbours) Reworked() bool {
	return len(n.prospects)+len(n.completed) > 0 || n.scripts.FastCGI || n.unsurveyed
}

// Requeries reports whether a handler of the site may change the query.
func (n *Neighbours) Requeries() bool { return n.requeries }

// MayActOn yields every other path that later handlers could act on, and more.
// It allocates nothing, and returns false if it cannot tell.
func (n *Neighbours) MayActOn(r *http.Request, seen *url.URL, scratch *routes.Scratch, yield func(routes.Other)) bool {
	if !n.Reworked() {
		return true
	}
	if n.unsurveyed || seen.RawPath != "" {
		return false
	}
	_, sent := n.host.Sent(r)
	if n.scripts.FastCGI && (sent.Path != seen.Path || sent.RawPath != "") {
		yield(routes.Other{Method: r.Method, Path: sent.Path, RawPath: sent.RawPath})
		yield(routes.Other{Method: r.Method, Path: seen.Path})
	}
	for _, c := range n.completed {
		if sent.Path == seen.Path {
			break
		}
		path, known := c.apply(sent.Path, scratch)
		if !known {
			return false
		}
		// A page for all paths is no completion of this one.
		if n.catchAlls[seen.Path] == nil || strings.Contains(seen.Path, strings.TrimSuffix(path, "/")) {
			yield(routes.Other{Method: r.Method, Path: path})
		}
	}
	plain := strings.HasPrefix(sent.Path, "/") && routes.IsPlain(sent.Path)
	for _, p := range n.prospects {
		if plain && !mayMatch(p.when, sent.Path) {
			continue
		}
		path, known := p.chain.apply(seen.Path, scratch)
		if !known {
			return false
		}
		yield(routes.Other{Method: r.Method, Path: path})
	}
	return true
}

// SentPath returns the path before any rewrite.
func (n *Neighbours) SentPath(r *http.Request) string {
	if n.host == nil {
		return r.URL.Path
	}
	_, sent := n.host.Sent(r)
	return sent.Path
}

// SentQuery returns the query that FastCGI, the error routes and some
// placeholders take for the client's.
func (n *Neighbours) SentQuery(r *http.Request) string {
	if n.host == nil {
		return r.URL.RawQuery
	}
	_, sent := n.host.Sent(r)
	return sent.RawQuery
}

// ReplaceSentQuery changes that query.
func (n *Neighbours) ReplaceSentQuery(r *http.Request, query string) {
	n.host.ReplaceSentQuery(r, query)
}
