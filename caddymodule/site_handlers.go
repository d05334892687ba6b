package caddymodule

import (
	"cmp"
	"encoding/json"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/fileserver"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/headers"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/intercept"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy/fastcgi"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"

	"github.com/authgate/authgate/internal/policy/site"
	"github.com/authgate/authgate/internal/wire/response"
)

const (
	rootPlaceholder = "{http.vars.root}"
	filePlaceholder = "{http.matchers.file.relative}"
)

// steps says what a handler does. files are those that its route's matcher tries.
func (d *describer) steps(handler any, files []string) []*site.Step {
	step := &site.Step{Kind: site.Unknown, Name: caddy.GetModuleName(handler)}
	switch h := handler.(type) {
	case *Handler:
		step.Kind, step.Gateway = site.Gate, d.gateway(h)
	case *caddyhttp.Subroute:
		step.Kind, step.Routes = site.Block, d.routes(h.Routes, files)
		if h.Errors != nil { // only JSON can write these
			return []*site.Step{{Kind: site.Unknown, Name: "subroute with error routes"}, step}
		}
	case *caddyhttp.Invoke:
		step = d.invoked(h.Name)
	case *rewrite.Rewrite:
		step = rewriteStep(h, files)
	case *headers.Handler:
		return headerSteps(h)
	case *reverseproxy.Handler:
		return d.proxySteps(h)
	case *intercept.Intercept:
		step.Kind, step.Responses = site.Intercept, d.responses(h.HandleResponse)
	case *fileserver.FileServer:
		step = d.filesStep(h)
	case *caddyhttp.StaticResponse:
		if step.Kind = site.Answer; h.Headers.Get("Location") != "" {
			step.Name = site.Redirect
		}
	case *caddyhttp.StaticError:
		status, _ := strconv.Atoi(h.StatusCode.String()) // a placeholder counts as the default
		step.Kind, step.Status = site.Fail, cmp.Or(status, http.StatusInternalServerError)
	case *caddyhttp.VarsMiddleware:
		if step.Kind, step.Run = site.Change, runOf(h); (*h)["root"] != nil {
			step.Kind = site.Root
			step.Root, _ = (*h)["root"].(string)
		}
	case caddyhttp.MiddlewareHandler:
		switch step.Name {
		case "map":
			step.Kind, step.Run = site.Change, runOf(h)
		case "static_response", "metrics", "acme_server", "copy_response":
			step.Kind, step.MayGoOn = site.Answer, step.Name == "acme_server"
		case "encode", "log_append", "tracing", "request_body", "templates", "push", "timeouts", "copy_response_headers":
			return nil
		}
	}
	return []*site.Step{step}
}

func runOf(handler caddyhttp.MiddlewareHandler) func(*http.Request) error {
	return func(r *http.Request) error {
		return handler.ServeHTTP(httptest.NewRecorder(), r, caddyhttp.HandlerFunc(func(http.ResponseWriter, *http.Request) error { return nil }))
	}
}

func (d *describer) gateway(h *Handler) *site.Gateway {
	g := &site.Gateway{HandleErrors: h.HandleErrors, Neighbours: h.neighbours}
	if g.Settings, _, g.Unresolved = h.Resolve(); g.Unresolved != nil {
		g.Settings = &h.Gateway
	}
	d.handlers[g] = h
	return g
}

var keepingTheQuery = strings.NewReplacer(filePlaceholder, "", "{http.request.uri}", "", "{http.request.uri.path}", "")

func rewriteStep(h *rewrite.Rewrite, files []string) *site.Step {
	step := &site.Step{Kind: site.Rewrite, Name: "rewrite", Run: func(r *http.Request) error {
		h.Rewrite(r, replacerOf(r))
		return nil
	}}
	// What a placeholder puts after a "?" becomes the query.
	step.Requeries = h.Query != nil || len(h.URISubstring) > 0 || strings.ContainsAny(keepingTheQuery.Replace(h.URI), "?{")
	target := h.URI
	if end := strings.IndexAny(target, "?#"); end >= 0 {
		target = target[:end]
	}
	prefix := h.StripPathPrefix
	switch {
	case h.Method != "" || h.StripPathSuffix != "" || len(h.URISubstring)+len(h.PathRegexp) > 0,
		prefix != "" && (target != "" || strings.ContainsAny(prefix, "{%") || strings.Contains(prefix, "//")):
		step.Forms = []site.Form{{Opaque: true}}
	case prefix != "":
		step.Forms = []site.Form{{Strip: "/" + strings.TrimPrefix(prefix, "/")}}
	case target == "":
		step.Kind = site.Change
	case target == filePlaceholder && slices.ContainsFunc(files, isFile):
		step.TriesFiles = true
		for _, file := range files {
			if isFile(file) {
				step.Forms = append(step.Forms, site.FormOfFile(file))
			}
		}
	default:
		step.Forms = []site.Form{site.FormOfURI(target)}
	}
	return step
}

// isFile tells a file from a status, such as =404.
func isFile(tried string) bool { return !strings.HasPrefix(tried, "=") }

func headerSteps(h *headers.Handler) (steps []*site.Step) {
	if ops := h.Request; ops != nil {
		step := &site.Step{Kind: site.Change, Name: "headers", Drops: dropsOf(h), Run: func(r *http.Request) error {
			ops.ApplyToRequest(r)
			return nil
		}}
		if len(ops.Delete) > 0 {
			step.Kind = site.Drop
		}
		steps = append(steps, step)
	}
	if late := h.Response; late != nil && (late.Deferred || late.Require != nil) {
		stamped := http.Header{}
		response.ForbidCaching(stamped)
		if late.Require == nil || late.Require.Match(http.StatusOK, stamped) {
			late.ApplyTo(stamped, caddy.NewEmptyReplacer())
		}
		if header, stored, shared := response.AllowsCaching(stamped); stored {
			steps = append(steps, &site.Step{Kind: site.Recache, Name: "headers", Caching: header, Shared: shared})
		}
	}
	return steps
}

// dropsOf lists the request headers of which the client's value is lost.
func dropsOf(h *headers.Handler) []string {
	if h == nil || h.Request == nil {
		return nil
	}
	return slices.AppendSeq(slices.Clone(h.Request.Delete), maps.Keys(h.Request.Set))
}

func (d *describer) proxySteps(h *reverseproxy.Handler) []*site.Step {
	step := &site.Step{Kind: site.Proxy, Name: "reverse_proxy", MayGoOn: h.HandleResponse != nil, Drops: dropsOf(h.Headers)}
	if step.MayGoOn && h.Rewrite != nil && h.Rewrite.Method == http.MethodGet {
		// This is forward_auth, whose upstream is asked about a request and does not serve it.
		return []*site.Step{{Kind: site.Unknown, Name: step.Name}}
	}
	step.Responses = d.responses(h.HandleResponse)
	for _, upstream := range h.Upstreams {
		if upstream != nil {
			step.Upstreams = append(step.Upstreams, caddy.NewReplacer().ReplaceKnown(upstream.Dial, ""))
		}
	}
	if h.DynamicUpstreams != nil || h.DynamicUpstreamsRaw != nil {
		step.Upstreams = append(step.Upstreams, dynamicUpstreams(h))
	}
	transport, isFastCGI := h.Transport.(*fastcgi.Transport)
	if name, settings, _ := splitName(h.TransportRaw, "protocol"); name == "fastcgi" { // with an error there is no name
		transport = new(fastcgi.Transport)
		isFastCGI = caddy.StrictUnmarshalJSON(settings, transport) == nil
	}
	if isFastCGI {
		step.FastCGI, step.Splits, step.Root = true, transport.SplitPath, ownRoot(transport.Root)
	}
	if h.Rewrite == nil {
		return []*site.Step{step}
	}
	return []*site.Step{rewriteStep(h.Rewrite, nil), step}
}

// responses has one route for each block, of which a response takes one at most.
func (d *describer) responses(blocks []caddyhttp.ResponseHandler) (routes []*site.Route) {
	for _, block := range blocks {
		routes = append(routes, site.NewRoute(nil, "", false, []*site.Step{{Kind: site.Block, Routes: d.routes(block.Routes, nil)}}))
	}
	return routes
}

// dynamicUpstreams names a source of upstreams by what it looks up.
func dynamicUpstreams(h *reverseproxy.Handler) string {
	settings := h.DynamicUpstreamsRaw
	if settings == nil {
		settings, _ = json.Marshal(h.DynamicUpstreams) // without them, it has no name
	}
	var source struct{ Service, Name string }
	_ = json.Unmarshal(settings, &source) // likewise
	return strings.Join(strings.Fields(site.Dynamic+" "+source.Service+" "+source.Name), " ")
}

func ownRoot(root string) string {
	if root == rootPlaceholder {
		return ""
	}
	return root
}

func (d *describer) filesStep(h *fileserver.FileServer) *site.Step {
	step := &site.Step{Kind: site.Files, Name: "file_server", Root: ownRoot(h.Root), Indexes: h.IndexNames, MayGoOn: h.PassThru}
	if step.Indexes == nil {
		step.Indexes = []string{"index.html", "index.txt"}
	}
	systems := d.ctx.FileSystems()
	step.Serves = func(r *http.Request) (paths []string) {
		replacer := replacerOf(r)
		system, known := systems.Get(replacer.ReplaceAll(cmp.Or(h.FileSystem, "{http.vars.fs}"), ""))
		if !known {
			return nil
		}
		stat := func(name string) (fs.FileInfo, error) {
			return fs.Stat(system, strings.TrimSuffix(caddyhttp.SanitizedPathJoin(replacer.ReplaceAll(cmp.Or(h.Root, rootPlaceholder), "."), name), "/"))
		}
		info, err := stat(r.URL.Path)
		if err != nil {
			return nil
		}
		if !info.IsDir() {
			return []string{r.URL.Path}
		}
		// All that exist count, since hide may pass over the first.
		for _, index := range step.Indexes {
			name := path.Join("/", r.URL.Path, replacer.ReplaceAll(index, ""))
			if _, err := stat(name); err == nil {
				paths = append(paths, name)
			}
		}
		if paths == nil && h.Browse != nil {
			return []string{r.URL.Path}
		}
		return paths
	}
	return step
}
