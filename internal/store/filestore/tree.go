package filestore

import (
	"bytes"
	"sort"
	"unicode/utf8"
)

// maxDepth ends a search that damage has led in a circle.
const maxDepth = 64

// tree is a bucket's pages.
type tree struct {
	pages
	top uint64
	// inline is a small bucket's only page, which lies within page top.
	inline page
	// lead is how many bytes of each key come before its text.
	lead int
}

// isText tells a key from zeros or garbage, since pages have no checksums.
func isText(b []byte) bool { return len(b) > 0 && bytes.IndexByte(b, 0) < 0 && utf8.Valid(b) }

func (t tree) sound(key []byte) bool { return len(key) > t.lead && isText(key[t.lead:]) }

// fits reports whether a key is sound, from low and below high. Nil is no limit.
func (t tree) fits(key, low, high []byte) bool { return t.sound(key) && between(key, low, high) }

func between(key, low, high []byte) bool {
	return bytes.Compare(key, low) >= 0 && (high == nil || bytes.Compare(key, high) < 0)
}

func (p pages) buckets() tree { return tree{pages: p, top: p.root} }

func (p pages) bucket(name []byte) (tree, error) {
	header, err := p.buckets().find(name)
	if err != nil || len(header) < bucketHeaderSize {
		return tree{}, damagedPage(p.root)
	}
	t := tree{pages: p, top: native.Uint64(header)}
	if t.top == 0 {
		t.top, t.inline = p.root, header[bucketHeaderSize:]
	}
	if bytes.Equal(name, expiryBucket) {
		t.lead = stampSize
	}
	return t, nil
}

// node returns a branch or a leaf, or nil if the page is neither.
func (t tree) node(id uint64) page {
	node := t.inline
	if node == nil {
		node = t.page(id)
	}
	switch kind := node.kind(); {
	case kind != leafKind && kind != branchKind:
		return nil
	case node.count() == 0 && kind == leafKind && id == t.top:
		return node // only the leaf at the top can be empty
	}
	// The bytes follow the table, which shows a count that would hide elements.
	if start, _, _ := node.span(0); start != uint64(headerSize+node.count()*elementSize) {
		return nil
	}
	return node
}

// check reports whether a node's elements can be trusted, with the keys in order
// from low and below high, and whether all its keys are sound.
func (t tree) check(node page, low, high []byte) (ordered, whole bool) {
	if node == nil || !node.packed() {
		return false, false
	}
	whole = true
	for i := range node.count() {
		key := node.key(i)
		if !t.sound(key) {
			whole = false
			continue
		}
		if !between(key, low, high) || i > 0 && bytes.Equal(key, low) {
			return false, false
		}
		low = key
	}
	return true, whole
}

func (t tree) passes(id uint64, node page) bool {
	if t.checked == nil || t.inline == nil && t.checked[id] {
		return true
	}
	_, whole := t.check(node, nil, nil)
	t.checked[id] = whole
	return whole
}

func (p pages) findIn(bucket, key []byte) ([]byte, error) {
	t, err := p.bucket(bucket)
	if err != nil {
		return nil, err
	}
	return t.find(key)
}

// find returns a key's value, or nil if the key is surely absent.
func (t tree) find(key []byte) (value []byte, err error) {
	id := t.top
	err = catchDamage(func() error {
		var low, high []byte
		for range maxDepth {
			node := t.node(id)
			if node == nil || !t.passes(id, node) {
				break
			}
			after := sort.Search(node.count(), func(i int) bool { return bytes.Compare(node.key(i), key) > 0 })
			if node.kind() == leafKind && after > 0 && bytes.Equal(node.key(after-1), key) {
				value = node.value(after - 1)
				return nil
			}
			// A search is right if the two keys that it ends between are.
			if after > 0 && !t.fits(node.key(after-1), low, high) || after < node.count() && !t.fits(node.key(after), low, high) {
				break
			}
			if node.kind() == leafKind {
				return nil
			}
			// A key before all others belongs to the first child.
			at := max(after-1, 0)
			if id, low = node.child(at), node.key(at); at+1 < node.count() {
				high = node.key(at + 1)
			}
		}
		return errBadPage
	})
	if err != nil {
		return nil, damagedPage(id)
	}
	return value, nil
}
