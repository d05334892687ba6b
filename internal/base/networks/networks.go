// Package networks owns lists of address ranges, as from_ip has them.
package networks

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// List is nil where any address will do.
type List []netip.Prefix

// Parse reads addresses and CIDR ranges.
func Parse(texts []string) (list List, err error) {
	if texts != nil && len(texts) == 0 {
		return nil, errors.New("the list is empty: name an address, or remove it to allow all")
	}
	for i, text := range texts {
		prefix, _ := netip.ParsePrefix(text)
		if address, err := netip.ParseAddr(text); err == nil && address.Zone() == "" {
			prefix = netip.PrefixFrom(address, address.BitLen())
		}
		switch {
		case !prefix.IsValid() || prefix.Addr().Is4In6():
			return nil, fmt.Errorf("value %d is no address or range: write each by itself, like 192.0.2.7, 10.0.0.0/8 or 2001:db8::/32", i+1)
		case prefix != prefix.Masked():
			return nil, fmt.Errorf("%s is not where its range begins: write %s for the range, or %s for the one address", prefix, prefix.Masked(), prefix.Addr())
		}
		list = append(list, prefix)
	}
	return list, nil
}

// Has reports whether a range has the address.
func (l List) Has(address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	return slices.ContainsFunc(l, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
}

// IsLoopback reports whether the host of a URL is this machine.
func IsLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && address.IsLoopback()
}
