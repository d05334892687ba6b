package filestore

import (
	"encoding/binary"
	"hash/fnv"
	"unsafe"

	bolt "go.etcd.io/bbolt"
)

// The layout of version 2 of bbolt's file. The store reads it itself, because
// bbolt trusts its pages: on damaged ones it finds keys absent, or never ends.
const (
	headerSize       = 16
	elementSize      = 16
	bucketHeaderSize = 16
	metaPages        = 2

	branchKind   = 0x01
	leafKind     = 0x02
	freeListKind = 0x10

	// longFreeList in place of a count says that the count leads the list.
	longFreeList = 0xFFFF
)

var native = binary.NativeEndian

// meta is where one commit's pages are found.
type meta struct{ root, freeList, pages, commit uint64 }

// readMeta reports false for a meta page that is damaged.
func readMeta(page []byte) (meta, bool) {
	fields, sum := page[headerSize:], fnv.New64a()
	_, _ = sum.Write(fields[:56]) // a hash never fails
	return meta{
		root: native.Uint64(fields[16:]), freeList: native.Uint64(fields[32:]),
		pages: native.Uint64(fields[40:]), commit: native.Uint64(fields[48:]),
	}, sum.Sum64() == native.Uint64(fields[56:])
}

// pages is the mapped file as one commit left it. It lasts as long as its
// transaction, and is read only under catchDamage.
type pages struct {
	data     []byte
	pageSize uint64
	root     uint64
	// checked, unless nil, makes find thorough, and has the pages that passed.
	checked map[uint64]bool
}

func pagesOf(tx *bolt.Tx) pages {
	return mapped(tx, uint64(tx.Cursor().Bucket().Root()), tx.Size())
}

func mapped(tx *bolt.Tx, root uint64, size int64) pages {
	mapping := tx.DB().Info()
	return pages{data: unsafe.Slice((*byte)(unsafe.Add(nil, mapping.Data)), size), pageSize: uint64(mapping.PageSize), root: root}
}

// thorough is for pages that bbolt is about to rewrite, which would spread damage.
func (p pages) thorough() pages {
	p.checked = map[uint64]bool{}
	return p
}

func (p pages) count() uint64 { return uint64(len(p.data)) / p.pageSize }

// newest returns the meta that bbolt goes by, and whether both are whole.
func (p pages) newest() (newest meta, whole bool) {
	first, firstWhole := readMeta(p.data)
	second, secondWhole := readMeta(p.data[p.pageSize:])
	if !firstWhole || secondWhole && second.commit > first.commit {
		first = second
	}
	return first, firstWhole && secondWhole
}

// page returns a page with those that it overflows into, or nil if it is damaged.
func (p pages) page(id uint64) page {
	if id < metaPages || id >= p.count() {
		return nil
	}
	head := p.data[id*p.pageSize:]
	size := (uint64(native.Uint32(head[12:])) + 1) * p.pageSize
	if native.Uint64(head) != id || size > uint64(len(head)) {
		return nil
	}
	return head[:size:size]
}

// free returns the numbers of the free pages in a list, in order.
func (p pages) free(list uint64) ([]uint64, error) {
	page := p.page(list)
	if page.kind() != freeListKind {
		return nil, damagedPage(list)
	}
	count, rest := uint64(page.count()), page[headerSize:]
	if count == longFreeList {
		count, rest = native.Uint64(rest), rest[8:]
	}
	if count > uint64(len(rest)/8) {
		return nil, damagedPage(list)
	}
	ids, last := make([]uint64, count), uint64(metaPages-1)
	for i := range ids {
		if ids[i] = native.Uint64(rest[8*i:]); ids[i] <= last || ids[i] >= p.count() {
			return nil, damagedPage(list)
		}
		last = ids[i]
	}
	return ids, nil
}

// page is a header, and in a tree a table of elements and then their bytes.
type page []byte

func (p page) kind() uint16 {
	if p == nil {
		return 0
	}
	return native.Uint16(p[8:])
}

func (p page) count() int { return int(native.Uint16(p[10:])) }

// span is where an element's key starts and ends, and where its value ends.
func (p page) span(i int) (start, middle, end uint64) {
	at := headerSize + i*elementSize
	fields, valueSize := p[at:at+elementSize], uint32(0)
	if p.kind() == leafKind {
		fields, valueSize = fields[4:], native.Uint32(fields[12:])
	}
	start = uint64(at) + uint64(native.Uint32(fields))
	middle = start + uint64(native.Uint32(fields[4:]))
	return start, middle, middle + uint64(valueSize)
}

func (p page) key(i int) []byte {
	start, end, _ := p.span(i)
	return p[start:end]
}

func (p page) value(i int) []byte {
	_, start, end := p.span(i)
	return p[start:end:end]
}

func (p page) child(i int) uint64 { return native.Uint64(p[headerSize+i*elementSize+8:]) }

// packed reports whether each element's bytes follow the last's, as bbolt writes them.
func (p page) packed() bool {
	next := uint64(headerSize + p.count()*elementSize)
	for i := range p.count() {
		start, _, end := p.span(i)
		if start != next || end > uint64(len(p)) {
			return false
		}
		next = end
	}
	return true
}
