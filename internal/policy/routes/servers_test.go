package routes_test

import (
	"net/url"
	"path"
	"regexp"
	"strings"
)

// servers model how upstreams turn a request's target into the segments that
// they route on. They share no code with the package. Nil is a refusal.
var servers = map[string]func(target string) []string{
	"nginx": func(target string) []string {
		return split(path.Clean(unescape(upTo(target, "?#"))))
	},
	"Tomcat": func(target string) []string {
		return split(path.Clean(slashed(unescape(pathParams.ReplaceAllString(upTo(target, "?"), "")))))
	},
	"IIS": func(target string) []string {
		segments := split(path.Clean(slashed(unescape(upTo(target, "?#")))))
		for i := range segments {
			segments[i] = strings.TrimRight(segments[i], ". ")
		}
		return split(path.Clean("/" + strings.Join(segments, "/")))
	},
	"Express": func(target string) []string {
		if strings.Contains(target, "#") { // only then does it use the legacy URL parser
			target = slashed(target)
		}
		return unescapeEach(split(upTo(target, "?#")))
	},
	"Fastify with semicolons": func(target string) []string {
		return unescapeEach(split(upTo(target, "?#;")))
	},
	"PHP": func(target string) []string { // urldecode(parse_url(REQUEST_URI, PHP_URL_PATH))
		return split(unescape(oneAuthority.ReplaceAllString(upTo(target, "?#"), "")))
	},
	"PHP decoding PATH_INFO again": func(target string) []string {
		return split(unescape(path.Clean(unescape(upTo(target, "?")))))
	},
	"Go ServeMux": func(target string) []string {
		u, err := url.ParseRequestURI(target)
		if err != nil {
			return nil
		}
		return unescapeEach(split(path.Clean(u.EscapedPath())))
	},
	"WHATWG URL": func(target string) []string {
		resolved := []string{}
		for _, segment := range split(anyAuthority.ReplaceAllString(slashed(upTo(target, "?#")), "")) {
			switch segment = unescape(segment); segment {
			case ".":
			case "..":
				resolved = resolved[:max(0, len(resolved)-1)]
			default:
				resolved = append(resolved, segment)
			}
		}
		return resolved
	},
}

var (
	pathParams   = regexp.MustCompile(`;[^/]*`)
	oneAuthority = regexp.MustCompile(`^//[^/]*`)
	anyAuthority = regexp.MustCompile(`^//+[^/]*`)
	escape       = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
)

func split(p string) []string { return strings.Split(strings.TrimPrefix(p, "/"), "/") }

func slashed(p string) string { return strings.ReplaceAll(p, `\`, "/") }

func upTo(target, ends string) string { return target[:strings.IndexAny(target+ends, ends)] }

func unescape(text string) string {
	return escape.ReplaceAllStringFunc(text, func(one string) string {
		plain, _ := url.PathUnescape(one)
		return plain
	})
}

func unescapeEach(segments []string) []string {
	for i := range segments {
		segments[i] = unescape(segments[i])
	}
	return segments
}
