package networks

import (
	"net/netip"
	"strings"
	"testing"
)

func TestHas(t *testing.T) {
	list, err := Parse([]string{"192.0.2.7", "10.0.0.0/8", "2001:db8::/32", "fe80::1"})
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]bool{
		"192.0.2.7": true, "10.255.255.255": true, "::ffff:10.0.0.1": true, "2001:db8:ffff::1": true, "fe80::1%eth0": true,
		"192.0.2.6": false, "11.0.0.0": false, "2001:db9::": false, "fe80::2": false, "::10.0.0.1": false, "no address": false,
	} {
		if address, _ := netip.ParseAddr(text); list.Has(address) != want {
			t.Errorf("%s: want %t", text, want)
		}
	}
	if list, err := Parse(nil); list != nil || err != nil {
		t.Errorf("no list gave %v, %v", list, err)
	}
}

func TestMistakes(t *testing.T) {
	const none = "is no address or range"
	for texts, want := range map[string]string{
		"": "the list is empty", "10.0.0.1 a-secret": "value 2 " + none, "10.0.0.1,10.0.0.2": none, "10.0.0.0/33": none, "10.0.0.1:80": none,
		"fe80::1%eth0": none, "::ffff:10.0.0.1": none, "::ffff:10.0.0.0/104": none,
		"10.1.2.3/8": "write 10.0.0.0/8 for the range, or 10.1.2.3 for the one address",
	} {
		if _, err := Parse(strings.Fields(texts)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want %q", texts, err, want)
		}
	}
}
