// A child process at the other end of a Unix socket pair. Knows nothing of SystemC. Not public.
//
// Python is not embedded, because CPython cannot have two of SystemC's coroutines suspended under its frames.
#ifndef SHIFTBNN_DETAIL_CHILD_HPP
#define SHIFTBNN_DETAIL_CHILD_HPP

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <stdexcept>
#include <string>
#include <vector>

#include "detail_wire.hpp"

extern "C" char** environ;

namespace shiftbnn::detail {

struct ChildError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

class Child {
public:
    Child() = default;
    Child(const Child&) = delete;
    Child& operator=(const Child&) = delete;
    ~Child() { stop(); }

    pid_t pid() const { return pid_; }

    void start(std::vector<std::string> arguments, unsigned timeout_seconds) {
        int ends[2];
        if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0) throw ChildError(with_errno("socketpair", errno));
        // No other child may inherit an end, or nobody would ever see the end of the file.
        socket_ = private_copy(ends[0]);
        const int theirs = private_copy(ends[1]);
        const timeval timeout{static_cast<time_t>(timeout_seconds), 0};
        for (int option : {SO_RCVTIMEO, SO_SNDTIMEO}) setsockopt(socket_, SOL_SOCKET, option, &timeout, sizeof timeout);

        std::vector<char*> argv;
        for (std::string& argument : arguments) argv.push_back(argument.data());
        argv.push_back(nullptr);
        posix_spawn_file_actions_t actions;
        posix_spawn_file_actions_init(&actions);
        pid_t pid = 0;
        int error = socket_ < 0 ? EMFILE : posix_spawn_file_actions_adddup2(&actions, theirs, child_socket_fd);
        if (!error) error = posix_spawnp(&pid, argv[0], &actions, nullptr, argv.data(), environ);
        posix_spawn_file_actions_destroy(&actions);
        close(theirs);
        if (error) throw ChildError(with_errno("cannot start " + arguments[0], error));
        pid_ = pid;
    }

    // Takes effect with the next flush().
    void write(const void* data, std::size_t size_bytes) {
        const char* bytes = static_cast<const char*>(data);
        outgoing_.insert(outgoing_.end(), bytes, bytes + size_bytes);
    }

    void flush() {
        for (std::size_t sent = 0; sent < outgoing_.size();)
            sent += checked(send(socket_, &outgoing_[sent], outgoing_.size() - sent, MSG_NOSIGNAL));
        outgoing_.clear();
    }

    void read(void* data, std::size_t size_bytes) {
        for (char* next = static_cast<char*>(data); size_bytes;) {
            if (taken_ == received_) {
                received_ = checked(recv(socket_, incoming_.data(), incoming_.size(), 0));
                taken_ = 0;
            }
            const std::size_t part = std::min(size_bytes, received_ - taken_);
            std::memcpy(next, &incoming_[taken_], part);
            next += part, taken_ += part, size_bytes -= part;
        }
    }

    // Lets a child that writes a file finish it. It ends when it finds nothing more to read.
    void wait_for_end() {
        if (socket_ < 0 || shutdown(socket_, SHUT_WR) != 0) return;
        for (ssize_t got; (got = recv(socket_, incoming_.data(), incoming_.size(), 0)) != 0;)
            if (got < 0 && errno != EINTR) return;
    }

    void stop() {
        if (socket_ >= 0) close(socket_);
        socket_ = -1;
        if (pid_ && waitpid(pid_, nullptr, WNOHANG) == 0) {
            kill(pid_, SIGKILL);
            while (waitpid(pid_, nullptr, 0) < 0 && errno == EINTR) {}
        }
        pid_ = 0;
    }

private:
    static std::string with_errno(const std::string& what, int error) { return what + ": " + std::strerror(error); }

    static int private_copy(int fd) {
        const int copy = fcntl(fd, F_DUPFD_CLOEXEC, child_socket_fd + 1);
        close(fd);
        return copy;
    }

    // The bytes that send() or recv() moved.
    std::size_t checked(ssize_t result) {
        if (result > 0) return static_cast<std::size_t>(result);
        if (result < 0 && errno == EINTR) return 0;
        if (result < 0 && (errno == EAGAIN || errno == EWOULDBLOCK))
            throw ChildError("the Python process did not answer within timeout_seconds");
        throw ChildError("the Python process " + fate());
    }

    // Its socket closes a moment before its exit status is there.
    std::string fate() {
        for (int tries = 0; tries < 200; ++tries, usleep(10'000)) {
            int status = 0;
            const pid_t found = waitpid(pid_, &status, WNOHANG);
            if (found == 0) continue;
            pid_ = 0;
            if (found < 0) break;
            if (WIFSIGNALED(status)) return "was killed by signal " + std::to_string(WTERMSIG(status));
            return "exited with status " + std::to_string(WEXITSTATUS(status)) + "; see its standard error";
        }
        return "closed its socket";
    }

    pid_t pid_ = 0;
    int socket_ = -1;
    std::vector<char> outgoing_, incoming_ = std::vector<char>(1 << 16);
    std::size_t received_ = 0, taken_ = 0;
};

}  // namespace shiftbnn::detail

#endif
