//go:build !unix

package apikey

import (
	"io/fs"
	"os"
)

// copyOwner has nothing to do here: a new file takes its rights from its folder.
func copyOwner(*os.File, fs.FileInfo) error { return nil }
