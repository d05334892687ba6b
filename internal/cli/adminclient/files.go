package adminclient

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/authgate/authgate/internal/cli/terminal"
)

func checkNewFile(path, example string) error {
	if path == "" || path == "-" || os.IsPathSeparator(path[len(path)-1]) {
		return errors.New("name the file to create, such as " + example)
	}
	return checkFree(path)
}

func checkFree(path string) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists and is left as it is: name a new file", terminal.Printable(path))
	} else if !errors.Is(err, fs.ErrNotExist) {
		return cannotSave(path, err)
	}
	return nil
}

// cannotSave explains a fault of the disk, if there is one.
func cannotSave(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot save %s (%w): choose a folder that exists, has room and lets this user write", terminal.Printable(path), withoutPath(err))
}

// withoutPath drops a file's name, which may be a temporary one or unfit to print.
func withoutPath(err error) error {
	if fault, ok := errors.AsType[*fs.PathError](err); ok {
		return fault.Err
	}
	return err
}

// syncFolder does what it can: not every system can flush a folder.
func syncFolder(folder string) {
	if opened, err := os.Open(folder); err == nil {
		_, _ = opened.Sync(), opened.Close()
	}
}
